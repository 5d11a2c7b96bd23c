"""Compares surrogates on meshes with dense matrices on one device. It needs four devices, so it runs as a program."""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import majax
from tests.cases import dense_function, random_case
from tests.distributed.cases import assert_close

OPERATOR, CIRCUIT, OCCUPIED, _ = random_case(1, modes=3, gates=8)
ROWS = np.random.default_rng(0).normal(size=(4, CIRCUIT.num_parameters))
SCALES = np.arange(1.0, 5.0)
EXPLICIT = jax.make_mesh((4,), ("rows",), (AxisType.Explicit,))
AUTO = jax.make_mesh((4,), ("rows",), (AxisType.Auto,))
SQUARE = jax.make_mesh((2, 2), ("rows", "columns"))

dense = dense_function([OPERATOR], CIRCUIT, OCCUPIED, scalar=True)
VALUES, GRADIENTS = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(dense)))(ROWS))
HESSIANS = np.asarray(jax.jit(jax.vmap(jax.hessian(dense)))(ROWS))


def split(array, mesh=EXPLICIT, spec=("rows",)):
    return jax.device_put(array, NamedSharding(mesh, P(*spec)))


def scaled(energy, scale):
    return energy.with_coefficients(scale * energy.coefficients)


def summed_over_coefficients(energy):
    """Shared angles, and coefficients that vary."""

    @partial(jax.shard_map, mesh=EXPLICIT, in_specs=(P(), P("rows")), out_specs=P())
    def total(theta, scales):
        return jax.lax.psum(scaled(energy, scales[0])(theta), "rows")

    return total


def summed_over_angles(energy, **options):
    @partial(jax.shard_map, mesh=EXPLICIT, in_specs=(P("rows"), P()), out_specs=P(), **options)
    def total(rows, scale):
        return jax.lax.psum(scaled(energy, scale)(rows).sum(), "rows")

    return total


def mapped_coefficients(energy):
    found = jax.jit(jax.grad(summed_over_coefficients(energy), (0, 1)))(ROWS[0], split(SCALES))
    assert_close(found, (SCALES.sum() * GRADIENTS[0], np.full(4, VALUES[0])))


def mapped_angles(energy):
    found = jax.jit(jax.grad(summed_over_angles(energy), (0, 1)))(split(ROWS), 2.0)
    assert_close(found, (2 * GRADIENTS, VALUES.sum()))


def mapped_unchecked(energy):
    found = jax.jit(jax.grad(summed_over_angles(energy, check_vma=False), (0, 1)))(split(ROWS), 2.0)
    assert_close(found, (2 * GRADIENTS, VALUES.sum()))


def mapped_second_derivatives(energy):
    def slope(theta, scales):
        return jax.grad(summed_over_coefficients(energy))(theta, scales) @ ROWS[1]

    found = jax.jit(jax.grad(slope, (0, 1)))(ROWS[0], split(SCALES))
    assert_close(found, (SCALES.sum() * HESSIANS[0] @ ROWS[1], np.full(4, GRADIENTS[0] @ ROWS[1])))


def derivatives_inside_the_map(energy):
    def local(rows):
        return energy.value_and_grad(rows), jax.vmap(jax.hessian(energy))(rows)

    found = jax.jit(jax.shard_map(local, mesh=AUTO, in_specs=P("rows"), out_specs=P("rows")))(ROWS)
    assert_close(found, ((VALUES, GRADIENTS), HESSIANS))


def own_gradients_at_shared_angles(energy):
    """`value_and_grad` gives each device its own gradient, and not their sum."""

    @partial(jax.shard_map, mesh=EXPLICIT, in_specs=(P(), P("rows")), out_specs=P("rows"))
    def gradients(theta, scales):
        return scaled(energy, scales[0]).value_and_grad(theta)[1][None]

    assert_close(jax.jit(gradients)(ROWS[0], split(SCALES)), np.outer(SCALES, GRADIENTS[0]))


def mapped_over_two_axes(energy):
    @partial(jax.shard_map, mesh=SQUARE, in_specs=(P("rows"), P("columns")), out_specs=P())
    def total(rows, scales):
        return jax.lax.psum(scaled(energy, scales.sum())(rows).sum(), ("rows", "columns"))

    found = jax.jit(jax.grad(total, (0, 1)))(split(ROWS, SQUARE), split(SCALES, SQUARE, ["columns"]))
    assert_close(found, (SCALES.sum() * GRADIENTS, np.full(4, VALUES.sum())))


def mapped_without_jit(energy):
    found = jax.shard_map(energy.value_and_grad, mesh=EXPLICIT, in_specs=P("rows"), out_specs=P("rows"))(split(ROWS))
    assert_close(found, (VALUES, GRADIENTS))


def explicit_vmap(energy):
    found = jax.jit(jax.vmap(jax.value_and_grad(energy)))(split(ROWS))
    assert_close(found, (VALUES, GRADIENTS))
    assert [len(shard.data) for result in found for shard in result.addressable_shards] == [1] * 8


def explicit_batch(energy):
    assert_close(energy.value_and_grad(split(ROWS)), (VALUES, GRADIENTS))
    with jax.set_mesh(EXPLICIT):
        found = jax.jit(jax.grad(lambda rows, scale: scaled(energy, scale)(rows).sum(), (0, 1)))(split(ROWS), 2.0)
    assert_close(found, (2 * GRADIENTS, VALUES.sum()))


def explicit_second_derivatives(energy):
    assert_close(jax.jit(jax.vmap(jax.hessian(energy)))(split(ROWS)), HESSIANS)


def explicit_coefficients(energy):
    found = jax.jit(jax.vmap(lambda scale: scaled(energy, scale).value_and_grad(ROWS[0])))(split(SCALES))
    assert_close(found, (SCALES * VALUES[0], np.outer(SCALES, GRADIENTS[0])))


def explicit_parameters(energy):
    rows = split(ROWS, SQUARE, ["rows", "columns"])
    assert_close(energy(rows), VALUES)
    assert_close(jax.jit(jax.grad(lambda rows: energy(rows).sum()))(rows), GRADIENTS)


def automatic_vmap(energy):
    assert_close(jax.jit(jax.vmap(jax.value_and_grad(energy)))(split(ROWS, AUTO)), (VALUES, GRADIENTS))


def many_observables(energy):
    both = majax.build([OPERATOR, 2 * OPERATOR], CIRCUIT, OCCUPIED).lower(energy.backend)
    expected = np.stack([VALUES, 2 * VALUES], 1), np.stack([GRADIENTS, 2 * GRADIENTS], 1)
    mapped = jax.shard_map(both.value_and_grad, mesh=EXPLICIT, in_specs=P("rows"), out_specs=P("rows"))
    assert_close(jax.jit(mapped)(split(ROWS)), expected)
    assert_close(jax.jit(jax.grad(lambda rows: jnp.sum(mapped(rows)[0])))(split(ROWS)), 3 * GRADIENTS)


def explicit_many_observables(energy):
    both = majax.build([OPERATOR, 2 * OPERATOR], CIRCUIT, OCCUPIED).lower(energy.backend)
    expected = np.stack([VALUES, 2 * VALUES], 1), np.stack([GRADIENTS, 2 * GRADIENTS], 1)
    assert_close(jax.jit(jax.vmap(lambda theta: (both(theta), jax.jacrev(both)(theta))))(split(ROWS)), expected)
    assert_close(jax.jit(both.value_and_grad)(split(ROWS)), expected)


def path_table(energy):
    table = energy.paths()
    assert_close(jax.jit(jax.vmap(jax.value_and_grad(table)))(split(ROWS)), (VALUES, GRADIENTS))
    mapped = jax.shard_map(table, mesh=EXPLICIT, in_specs=P("rows"), out_specs=P("rows"))
    assert_close(jax.jit(jax.grad(lambda rows: mapped(rows).sum()))(split(ROWS)), GRADIENTS)


def first_called_on_a_mesh(energy):
    """Nothing that the surrogate keeps from its first call may belong to that call's mesh."""
    with jax.set_mesh(SQUARE):
        assert_close(jax.jit(energy)(jnp.asarray(ROWS)), VALUES)
        assert_close(energy(ROWS), VALUES)
    assert_close(jax.jit(energy)(split(ROWS)), VALUES)
    assert_close(jax.jit(energy)(jax.device_put(ROWS, jax.devices()[1])), VALUES)


CHECKS = {
    "quick": [mapped_coefficients, mapped_angles, explicit_vmap],
    "rest": [
        first_called_on_a_mesh,
        mapped_unchecked,
        mapped_second_derivatives,
        derivatives_inside_the_map,
        own_gradients_at_shared_angles,
        mapped_over_two_axes,
        mapped_without_jit,
        explicit_batch,
        explicit_second_derivatives,
        explicit_coefficients,
        explicit_parameters,
        automatic_vmap,
        many_observables,
        explicit_many_observables,
        path_table,
    ],
}

if __name__ == "__main__":
    for backend in ("native", "xla"):
        for check in CHECKS[sys.argv[1]]:
            check(majax.build(OPERATOR, CIRCUIT, OCCUPIED).lower(backend))
