"""Surrogates inside `jax.jit`: compile time, batches, Hessian-vector products, and the XLA graph beside monoprop."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import compare, measuring, workloads
from benchmarks.measuring import duration, duration_and_speedup, median_seconds
from benchmarks.workloads import Workload

BATCH = 64
LARGEST_BATCHED = 10_000_000  # pair updates
SAMPLING_SECONDS = 0.2
XLA_LENGTH = 6


class JitSeconds(NamedTuple):
    compiling: float
    call: float


def jit_seconds(function: Callable[[jax.Array], object], argument: jax.Array) -> JitSeconds:
    jitted = jax.jit(function)
    compiling = measuring.seconds_of(lambda: jitted.lower(argument).compile())
    call = median_seconds(lambda: jax.block_until_ready(jitted(argument)), SAMPLING_SECONDS)
    return JitSeconds(compiling, call)


def native_row(name: str, length: int, case: Workload) -> list[object]:
    energy = case.build(length)
    gradient = jax.grad(energy)
    theta = jnp.asarray(case.angles)
    batch = theta * jnp.linspace(0.5, 1.5, BATCH)[:, None]

    def hessian_vector_product(angles: jax.Array) -> jax.Array:
        _, product = jax.jvp(gradient, (angles,), (theta,))
        return product

    compiling, one_gradient = jit_seconds(gradient, theta)
    one_value = jit_seconds(energy, theta).call
    product = jit_seconds(hessian_vector_product, theta).call
    product_at_right_angles = jit_seconds(hessian_vector_product, jnp.full_like(theta, np.pi / 2)).call

    def batched_over_single(function: Callable[[jax.Array], object], single: float) -> str:
        if energy.num_rotations > LARGEST_BATCHED:
            return ""
        return f"{jit_seconds(jax.vmap(function), batch).call / BATCH / single:.2f}"

    return [
        f"`{name}`",
        length,
        duration(compiling),
        duration(one_value),
        duration(one_gradient),
        batched_over_single(energy, one_value),
        batched_over_single(gradient, one_gradient),
        f"{product / one_gradient:.1f}",
        f"{product_at_right_angles / one_gradient:.1f}",
    ]


def xla_row(name: str, length: int, case: Workload) -> list[object]:
    lowered = case.build(length).lower("xla")
    theta = jnp.asarray(case.angles)
    value = jit_seconds(lowered, theta)
    gradient = jit_seconds(jax.value_and_grad(lowered), theta)

    peer = compare.measure_monoprop(case, length)
    difference = np.abs(np.hstack(lowered.value_and_grad(theta)) - peer.value_and_gradient).max()
    if not difference <= compare.AGREEMENT:
        raise SystemExit(f"{name} at length {length}: the XLA graph differs from monoprop")
    return [
        f"`{name}`",
        length,
        duration(max(value.compiling, gradient.compiling)),
        duration_and_speedup(value.call, peer.seconds.value),
        duration_and_speedup(gradient.call, peer.seconds.gradient),
    ]


def main() -> None:
    parser = compare.row_options(__doc__)
    parser.add_argument("--xla", action="store_true", help="time lower('xla'), by default on molecules at length 6")
    arguments = parser.parse_args()
    rows = compare.chosen_rows(arguments)
    if arguments.xla:
        measure = xla_row
        header = ["Lower and compile", "Value", "Value and gradient"]
        if not arguments.rows:
            rows = [(name, length) for name, length in rows if length == XLA_LENGTH and "hubbard" not in name]
    else:
        measure = native_row
        header = ["Compile", "Value", "Gradient", "Batched value", "Batched gradient", "HVP", "HVP at π/2"]
    print(measuring.machine())
    cases = ((name, length, workloads.load(name, arguments.folder)) for name, length in rows)
    measuring.print_table(["Workload", "Length", *header], (measuring.in_new_process(measure, *row) for row in cases))


if __name__ == "__main__":
    main()
