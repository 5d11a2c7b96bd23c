"""Surrogates that hold everything a tape can, for the tests of the forms that derive from it."""

from unittest import mock

import numpy as np

import majax
from majax.compile.tape import assemble
from tests.cases import random_case

RIGHT_ANGLES = np.pi / 2 * np.array([1.0, -1.0, 2.0, 1.0])


def rich_case(seed, gates=14):
    """(operators, circuit, state, theta), with offsets, a Clifford rotation and a channel that kills paths."""
    operator, circuit, occupied, theta = random_case(seed, gates=gates)
    extras = [
        majax.rotation((0, 3), parameter=1, scale=-2.0, offset=0.4),
        majax.channel((2, 3), 0.5),
        majax.rotation((1, 4), angle=np.pi / 2),
        majax.rotation((2, 5, 6, 7), angle=0.7),
    ]
    circuit = majax.Circuit(4, [circuit[:5], *extras, circuit[5:]])
    others = [random_case(seed + 100)[0], majax.MajoranaOperator(4, {}), 2.0 * operator]
    return [operator, *others], circuit, occupied, theta


def deep_case():
    """(operator, circuit, state, theta), whose build fits in 2 MB and whose network does not."""
    return random_case(0, gates=200, fixed=False)


def build_in_pieces(*arguments, **options):
    """With two halves of several segments each."""
    with mock.patch.multiple(assemble, TWO_HALVES_WORK=0, SEGMENT_PAIR_UPDATES=12):
        return majax.build(*arguments, **options)


def empty_surrogates():
    """Pairs of a surrogate with little or nothing on its tape, and its constant value."""
    circuit = majax.Circuit(2, [majax.rotation((2, 3), parameter=1)])
    return [
        (majax.build(majax.MajoranaOperator(2, {}), circuit, [0]), 0.0),
        (majax.build(majax.MajoranaOperator(2, {(0, 2): 1.0}), circuit, [0]), 0.0),
        (majax.build(majax.MajoranaOperator(2, {(): 2.0, (0, 1): 0.5}), majax.Circuit(2, []), [0]), 2.5),
        (majax.build([majax.MajoranaOperator(2, {(): 2.0})], majax.Circuit(2, []), [0]), np.array([2.0])),
    ]
