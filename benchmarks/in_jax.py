"""Surrogates inside `jax.jit`: compile time, batches, Hessian-vector products, and the XLA graph beside monoprop."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import majax
from benchmarks import compare, measuring, workloads
from benchmarks.measuring import duration, median_seconds, rounded

BATCH = 64
LARGEST_BATCHED = 1_000_000  # rotations


def jitted_seconds(function: Callable[[Any], Any], argument: Any) -> tuple[float, float]:
    """To compile, and for one call."""
    jitted = jax.jit(function)
    compiling = measuring.timed(lambda: jitted.lower(argument).compile())[0]
    return compiling, median_seconds(lambda: jax.block_until_ready(jitted(argument)), 0.2)


def native_line(name: str, length: int, folder: Path) -> tuple[object, ...]:
    case = workloads.load(name, folder)
    energy = majax.build(case.observable, case.circuit, case.occupied, majax.Truncation(length))
    theta = jnp.asarray(case.angles)
    rows, gradient = theta * jnp.linspace(0.5, 1.5, BATCH)[:, None], jax.grad(energy)
    compiling, one_gradient = jitted_seconds(gradient, theta)
    one_value = jitted_seconds(energy, theta)[1]
    products = [
        jitted_seconds(lambda t: jax.jvp(gradient, (t,), (theta,))[1], at)[1] for at in (theta, 0 * theta + np.pi / 2)
    ]
    batches = ["", ""]
    if energy.num_rotations <= LARGEST_BATCHED:
        pairs = (energy, one_value), (gradient, one_gradient)
        batches = [f"{jitted_seconds(jax.vmap(function), rows)[1] / BATCH / single:.2f}" for function, single in pairs]
    ratios = (f"{product / one_gradient:.1f}" for product in products)
    return f"`{name}`", length, *map(duration, (compiling, one_value, one_gradient)), *batches, *ratios


def xla_line(name: str, length: int, folder: Path) -> tuple[object, ...]:
    case = workloads.load(name, folder)
    lowered = majax.build(case.observable, case.circuit, case.occupied, majax.Truncation(length)).lower("xla")
    theta = jnp.asarray(case.angles)
    compiling, seconds = np.transpose([jitted_seconds(f, theta) for f in (lowered, jax.value_and_grad(lowered))])
    peer = compare.measure_monoprop(name, length, folder)
    if not np.abs(np.hstack(lowered.value_and_grad(theta)) - peer.result).max() <= compare.AGREEMENT:
        raise SystemExit(f"{name} at length {length}: the XLA graph differs from monoprop")
    times = (f"{duration(a)} ({rounded(b / a)}×)" for a, b in zip(seconds, peer.seconds[1:], strict=True))
    return f"`{name}`", length, duration(compiling.max()), *times


def main() -> None:
    parser = compare.row_options(__doc__)
    parser.add_argument("--xla", action="store_true", help="time lower('xla'), by default on molecules at length 6")
    arguments = parser.parse_args()
    rows, line = compare.chosen_rows(arguments), native_line
    header = ["Compile", "Value", "Gradient", "Batched value", "Batched gradient", "HVP", "HVP at π/2"]
    if arguments.xla:
        rows = [(name, length) for name, length in rows if arguments.rows or (length == 6 and "hubbard" not in name)]
        header, line = ["Lower and compile", "Value", "Value and gradient"], xla_line
    print(measuring.machine())
    measuring.print_table(
        ["Workload", "Length", *header], (measuring.in_new_process(line, *row, arguments.folder) for row in rows)
    )


if __name__ == "__main__":
    main()
