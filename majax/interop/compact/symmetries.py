"""Sets of modes whose parity no block changes. The product of their Z's is a known sign, so a string may take it on."""

import itertools

from majax.interop.compact.masks import modes_of

# Up to so many independent parities, all their products are tried. The time of a sweep grows with their number.
_MOST_COMBINED = 3


def conserved_parities(flips: list[int], modes: int) -> list[int]:
    """Return subsets of `modes` that share an even number of modes with each of the `flips`."""
    basis = [1 << mode for mode in modes_of(modes)]
    for flipped in dict.fromkeys(flips):
        changed = [parity for parity in basis if (parity & flipped).bit_count() % 2]
        if changed:
            lightest = min(changed, key=int.bit_count)
            basis = [parity for parity in basis if not (parity & flipped).bit_count() % 2]
            basis += [parity ^ lightest for parity in changed if parity != lightest]
    if len(basis) > _MOST_COMBINED:
        conserves_total = not any(flipped.bit_count() % 2 for flipped in flips)
        longest = sorted(basis, key=int.bit_count)[-(2**_MOST_COMBINED) :]
        return _lightened(longest) + [modes] * conserves_total
    products = [0]
    for parity in basis:
        products += [product ^ parity for product in products]
    return products[1:]


def _lightened(basis: list[int]) -> list[int]:
    """Return a basis of the same parities in which none has been left longer than its product with another."""
    for first, second in itertools.permutations(range(len(basis)), 2):
        basis[first] = min(basis[first], basis[first] ^ basis[second], key=int.bit_count)
    return basis
