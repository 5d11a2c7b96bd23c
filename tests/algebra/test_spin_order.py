import numpy as np
import pytest

import majax
from tests import dense
from tests.random_problems import random_circuit, random_operator, random_states, random_unitary


@pytest.mark.parametrize("state", random_states(0, 6))
def test_conversion_keeps_expectations_and_can_be_undone(state):
    others = [majax.orbital_rotation(random_unitary(0, 3), (1, 2, 3)), majax.particle_loss(1, 0.3)]
    items = random_operator(0, 6, 40), majax.Circuit(6, [random_circuit(1, 6, noise=True), *others]), state
    converted = [majax.block_to_interleaved(item) for item in items]
    theta = np.arange(4) + 0.3
    assert dense.expectation(*converted, theta) == pytest.approx(dense.expectation(*items, theta))
    assert tuple(map(majax.interleaved_to_block, converted)) == items


def test_occupied_modes_need_an_even_mode_count():
    assert majax.interleaved_to_block([0, 1, 2], 6) == (0, 1, 3)
    for num_modes, cause in [(None, "num_modes"), (5, "even")]:
        with pytest.raises(majax.InputError, match=cause):
            majax.block_to_interleaved([0], num_modes)
