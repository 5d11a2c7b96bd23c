"""The observables in a state, and their cotangents."""

import numpy as np

from majax.cumulants.in_place.propagation import State, symmetrised
from majax.cumulants.measurement import Measurement


def measured(measurement: Measurement, state: State) -> np.ndarray:
    """Give each observable's expectation."""
    total = measurement.constants.astype(float)
    for terms, matrix in ((measurement.one_body, state[0]), (measurement.two_body, two_body_matrix(state))):
        total += np.bincount(terms.owners, (terms.weights * matrix.ravel()[terms.positions]).real, len(total))
    return total


def two_body_matrix(state: State) -> np.ndarray:
    """Give `⟨p† q† s r⟩`, laid out like the cumulant."""
    one, cumulant = state
    matrix = one[:, :, None, None, :, None] * one[:, :, None, :]
    for species in range(len(one)):
        matrix[species, :, species] -= one[species, :, None, None, :] * one[species, :, :, None]
    matrix += cumulant
    return matrix


def pull_back_observable(measurement: Measurement, state: State, observable: int) -> State:
    one, cumulant = state
    by_one, by_two_body = np.zeros(one.shape, complex), np.zeros(cumulant.shape, complex)
    for terms, by_matrix in ((measurement.one_body, by_one), (measurement.two_body, by_two_body)):
        own = slice(*np.searchsorted(terms.owners, [observable, observable + 1]))
        np.add.at(by_matrix.ravel(), terms.positions[own], terms.weights[own])
    by_two_body = symmetrised(by_two_body)
    by_one += 2 * np.einsum("apbqrs,bqs->apr", by_two_body, one)
    by_one -= 2 * np.einsum("apaqrs,aqr->aps", by_two_body, one)
    return by_one, by_two_body
