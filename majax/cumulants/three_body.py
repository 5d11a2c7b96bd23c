"""The three-body cumulant to second order in the two-body one, `λ (2 one − 1) λ`, after Nakatsuji and Yasuda."""

from functools import partial

import jax
import jax.numpy as jnp

from majax.cumulants.blocks import Blocks, Mode, einsum, for_each_mode


def three_body_terms(
    z: jax.Array, one: jax.Array, rows: jax.Array, mixed_rows: jax.Array, pair: jax.Array
) -> jax.Array:
    """Give `z` times the cumulant of `⟨a† q† b† b s r⟩` as a row, and the same with `a` and `b` exchanged."""
    sign = z * (2 * one - jnp.eye(one.shape[1]))  # with `z` in here, a gradient need not compute the result again
    species, orbitals = jnp.divmod(pair, one.shape[1])
    # Each mode calls its own species 0, so that the blocks depend only on whether the two species differ.
    own_first = partial(jax.vmap(_own_first), species=species)
    own_rows = own_first(rows)
    views = own_first(jnp.stack([sign, sign])), own_rows, own_rows[::-1], orbitals, orbitals[::-1]
    cases = [partial(for_each_mode, partial(_for_one_mode, partner_species)) for partner_species in range(len(one))]
    return z * mixed_rows + own_first(jax.lax.switch(species[0] ^ species[1], cases, *views))


def _own_first(array: jax.Array, species: jax.Array) -> jax.Array:
    """Exchange the two species along the first axis if `species` is 1."""
    return jnp.where(species, array[::-1], array)


def _for_one_mode(
    partner_species: int,
    sign_blocks: jax.Array,
    row: jax.Array,
    partner_row: jax.Array,
    orbital: jax.Array,
    partner_orbital: jax.Array,
) -> jax.Array:
    """Sum over the cyclic orders of `(a, q, b)` and of `(r, s, b)`. Those led by `s` mirror those led by `r`."""
    a, b = Mode(0, orbital), Mode(partner_species, partner_orbital)
    row_a, row_b = _row_blocks(row, a.species), _row_blocks(partner_row, b.species)
    sign = Blocks({(species, species): block for species, block in enumerate(sign_blocks)})
    led_by_r = (
        einsum("qrl,ls->qrs", row_b, einsum("lm,ms->ls", sign, row_a.at(2, b)))
        - einsum("qrl,ls->qrs", row_a, einsum("lm,ms->ls", sign, row_b.at(2, b)))
        - einsum("smq,rm->qrs", row_b.conj(), einsum("rl,lm->rm", row_b.at(0, a), sign))
    )
    led_by_b = einsum("mrs,qm->qrs", row_a, einsum("ql,lm->qm", row_b.at(1, b), sign)) - einsum(
        "mrs,qm->qrs", row_b, einsum("ql,lm->qm", row_a.at(1, b), sign)
    )
    total = led_by_r - led_by_r.swapped() + led_by_b
    return jnp.stack([total.arrays[species, 0, species] for species in range(len(row))])


def _row_blocks(row: jax.Array, own_species: int) -> Blocks:
    """Give `λ[mode, q, r, s]` from a row that has the mode's species first."""
    same = Blocks({(own_species,) * 3: row[0]})
    if len(row) == 1:
        return same
    mixed = Blocks({(1 - own_species, own_species, 1 - own_species): row[1]})
    return same + mixed - mixed.swapped()
