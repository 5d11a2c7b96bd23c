"""Majorana Propagation from its definition, on tuples of indices: the oracle for every truncation."""

import math
from collections import Counter, defaultdict

import numpy as np

import majax
from majax.algebra.monomials import unpack


def sine_branch(generator, monomial):
    """`iGM` as (sign, monomial), or None if the two commute."""
    if (len(generator) * len(monomial) - len(set(generator) & set(monomial))) % 2 == 0:
        return None
    result = tuple(sorted(set(generator) ^ set(monomial)))
    phase = [1, 1, 1j, 1j]
    swaps = sum(g > m for g in generator for m in monomial)
    return (
        1j * phase[len(generator) % 4] * phase[len(monomial) % 4] / phase[len(result) % 4] * (-1) ** swaps
    ).real, result


def pauli_weight(monomial):
    """Operator `2j` is X, and `2j + 1` is Y, on qubit `j`, with Z on each qubit below. A letter is two bits."""
    x, z = 0, 0
    for index in monomial:
        qubit = 1 << index // 2
        x ^= qubit
        z ^= (qubit - 1) | (qubit if index % 2 else 0)
    return (x | z).bit_count()


def keeps(truncation, monomial, sines=0):
    modes = Counter(index // 2 for index in monomial)
    unpaired = sum(count == 1 for count in modes.values())
    sizes = {"max_unpaired": unpaired, "max_sines": sines}
    if unpaired or not truncation.keep_paired:
        sizes |= {"max_length": len(monomial), "max_support": len(modes), "max_pauli_weight": pauli_weight(monomial)}
    return all(getattr(truncation, name) is None or size <= getattr(truncation, name) for name, size in sizes.items())


def _steps(circuit, theta):
    """(generator, cosine, sine, sines counted) from the last step to the first."""
    steps = circuit.steps
    for row, parameter, scale, offset, damping in reversed(
        list(zip(unpack(steps.generators), *steps[1:5], strict=True))
    ):
        generator, angle = tuple(row[row >= 0].tolist()), offset + (scale * theta[parameter] if parameter >= 0 else 0)
        if not math.isnan(damping):
            yield generator, damping, 0.0, 0
        elif parameter < 0 and abs(math.sin(2 * angle)) < 1e-14:
            yield generator, round(math.cos(angle)), round(math.sin(angle)), 0
        else:
            yield generator, math.cos(angle), math.sin(angle), 1


def sum_over_paths(operator, circuit, theta, truncation):
    """Follows each path by itself, so it knows nothing of `min_coefficient` or `max_terms`."""
    paths = [(monomial, 0, weight) for monomial, weight in operator.terms.items() if keeps(truncation, monomial)]
    for generator, cos, sin, counted in _steps(circuit, theta):
        longer = []
        for monomial, sines, weight in paths:
            if (branch := sine_branch(generator, monomial)) is None:
                longer.append((monomial, sines, weight))
                continue
            longer.append((monomial, sines, weight * cos))
            if sin and keeps(truncation, branch[1], sines + counted):
                longer.append((branch[1], sines + counted, weight * sin * branch[0]))
        paths = longer
    terms = defaultdict(float)
    for monomial, _, weight in paths:
        terms[monomial] += weight
    return majax.MajoranaOperator(operator.num_modes, terms)


def merge_and_drop(operator, circuit, theta, truncation, reference=None):
    """Merges paths after each step, then drops by every rule but `max_sines`, judging coefficients at `reference`.

    Returns the operator and the coefficients dropped.
    """
    dropped = []

    def truncated(terms):
        small = truncation.min_coefficient or 0
        kept = {m: pair for m, pair in terms.items() if keeps(truncation, m) and abs(pair[1]) >= small}
        if truncation.max_terms is not None:  # ties go to the lower binary number
            ranked = sorted(kept, key=lambda m: (-abs(kept[m][1]), sum(1 << index for index in m)))
            kept = {m: kept[m] for m in ranked[: truncation.max_terms]}
        dropped.extend(pair[0] for m, pair in terms.items() if m not in kept)
        return kept

    terms = truncated({monomial: np.array([weight, weight]) for monomial, weight in operator.terms.items()})
    for at_theta, at_reference in zip(
        _steps(circuit, theta), _steps(circuit, theta if reference is None else reference), strict=True
    ):
        cos, sin = np.array([at_theta[1:3], at_reference[1:3]]).T
        merged = defaultdict(lambda: np.zeros(2))
        for monomial, pair in terms.items():
            branch = sine_branch(at_theta[0], monomial)
            merged[monomial] += pair if branch is None else pair * cos
            if branch is not None:
                merged[branch[1]] += pair * sin * branch[0]
        terms = truncated(merged)
    return majax.MajoranaOperator(operator.num_modes, {m: pair[0] for m, pair in terms.items()}), np.array(dropped)


def assert_same_operator(actual, expected):
    ours, theirs = actual.terms, expected.terms
    for monomial in ours.keys() | theirs.keys():
        assert abs(ours.get(monomial, 0) - theirs.get(monomial, 0)) < 1e-12, monomial


def derivative(function, theta):
    """By a sixth-order stencil: good to about 1e-10."""
    stencil = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
    steps = 2e-3 * np.eye(len(theta))
    columns = [sum(w * (function(theta + k * h) - function(theta - k * h)) for k, w in stencil.items()) for h in steps]
    return np.stack(columns, axis=-1) / 2e-3
