import numpy as np
import pytest

import majax

ROWS = [[1, 0, 1, 0], (1, 0, 1), np.array([1.0, 0, 1, 0]), np.array([1, 0, 1, 0], bool), "1010"]


@pytest.mark.parametrize("row", ROWS, ids=repr)
def test_a_row_of_occupations_is_refused_with_the_modes_that_it_means(row):
    molecule = np.eye(2), np.zeros((2, 2, 2, 2)), (1, 1)
    for use in (
        lambda: majax.MajoranaOperator(4, {(0, 1): 1.0}).expectation(row),
        lambda: majax.FockState(4, iter(row) if isinstance(row, list) else row),
        lambda: majax.Superposition(4, {row if isinstance(row, str) else tuple(row): 1.0}),
        *([] if isinstance(row, str) else [lambda: majax.Molecule(*molecule, occupied=row)]),
    ):
        with pytest.raises(majax.InputError, match=r"not a 0 or 1 for each.*\[0, 2\]$"):
            use()


@pytest.mark.parametrize("modes", [[2, 2, 1], [1, 1]])
def test_a_repeated_mode_is_just_that(modes):
    with pytest.raises(majax.InputError, match=r"repeated in the occupied modes \([\d, ]+\)$"):
        majax.FockState(4, modes)
