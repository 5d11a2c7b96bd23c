"""Cumulant propagation on whole arrays over all the modes, with the three-body matrix written out."""

from itertools import permutations

import numpy as np

from majax.algebra.monomials import sorting_sign


def antisymmetrised(tensor):
    """The signed sum over all orders of the creators, and of the annihilators."""
    rank = tensor.ndim // 2
    return sum(
        sorting_sign(upper) * sorting_sign(lower) * tensor.transpose(*upper, *(rank + axis for axis in lower))
        for upper in permutations(range(rank))
        for lower in permutations(range(rank))
    )


def wedge(one):
    return antisymmetrised(np.einsum("pr,qs->pqrs", one, one)) / 2


def three_body(one, two, order):
    cumulant = two - wedge(one)
    terms = np.einsum("ps,qrtu->pqrstu", one, cumulant / 4 + wedge(one) / 12)
    if order == 2:
        terms += np.einsum("pqsl,lm,mrtu->pqrstu", cumulant, 2 * one - np.eye(len(one)), cumulant, optimize=True) / 4
    return antisymmetrised(terms)


def rotated(one, two, unitary):
    factors = unitary.conj(), unitary.conj(), unitary, unitary
    return unitary.conj() @ one @ unitary.T, np.einsum("ap,bq,cr,ds,pqrs->abcd", *factors, two, optimize=True)


def phased(one, two, a, b, angle, order):
    """After exp(i angle n[a] n[b])."""
    z = np.exp(-1j * angle) - 1
    three = three_body(one, two, order)
    new_one, new_two = one.copy(), two.copy()
    outside = [mode for mode in range(len(one)) if mode not in (a, b)]
    for mode, other in ((a, b), (b, a)):
        for r in outside:
            new_one[mode, r] += z * two[mode, other, r, other]
            new_one[r, mode] = new_one[mode, r].conj()
            for q in outside:
                for s in outside:
                    entry = two[mode, q, r, s] + z * three[mode, q, other, r, s, other]
                    new_two[mode, q, r, s], new_two[q, mode, r, s] = entry, -entry
                    new_two[r, s, mode, q], new_two[r, s, q, mode] = entry.conj(), -entry.conj()
        new_two[mode, other] *= 1 + z
        new_two[:, :, mode, other] *= 1 + z.conj()
    return new_one, new_two
