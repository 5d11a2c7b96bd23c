"""Spectra against their line shapes, and against the Lehmann sum of a Hubbard dimer."""

import numpy as np
import pytest

import majax
from tests import dense

TIME_STEP = 0.05
FREQUENCIES = np.linspace(-8, 8, 161)
LEVEL = -1j * np.exp(-2j * TIME_STEP * np.arange(600))


def gaussian(offsets, width):
    return np.exp(-((offsets / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


def test_one_level_gives_each_line_shape():
    assert np.allclose(majax.spectral_function(LEVEL, TIME_STEP, FREQUENCIES, 0.5), gaussian(FREQUENCIES - 2, 0.5))
    transform = majax.fourier_transform(LEVEL, TIME_STEP, FREQUENCIES, 0.5, line_shape="lorentzian")
    assert np.allclose(transform, 1 / (FREQUENCIES - 2 + 0.5j), atol=3e-3)


def test_the_default_broadening_keeps_the_weight_and_other_axes():
    spectra = majax.spectral_function(np.stack([LEVEL, 3 * LEVEL], axis=1), TIME_STEP, FREQUENCIES)
    assert np.trapezoid(spectra, FREQUENCIES, axis=0) == pytest.approx([1, 3], abs=1e-3)
    assert FREQUENCIES[spectra.argmax(axis=0)] == pytest.approx([2, 2])


def test_the_hubbard_dimer_has_its_lehmann_spectrum():
    dimer = majax.hubbard_chain(2, interaction=4.0, chemical_potential=2.0)
    energies, vectors = np.linalg.eigh(dense.operator_matrix(dimer))
    ground = vectors[:, 0]
    state = majax.Superposition(4, {tuple(j for j in range(4) if k >> j & 1): ground[k] for k in range(16)})
    removing = np.abs(vectors.conj().T @ dense.annihilator(0, 4) @ ground) ** 2
    adding = np.abs(vectors.conj().T @ dense.annihilator(0, 4).T @ ground) ** 2
    gaps = energies - energies[0]
    expected = (
        gaussian(FREQUENCIES[:, None] - gaps, 0.5) @ adding + gaussian(FREQUENCIES[:, None] + gaps, 0.5) @ removing
    )
    series = majax.greens_function(0, majax.trotter_circuit(dimer, TIME_STEP, order=2), state, steps=160)
    assert np.allclose(majax.spectral_function(series, TIME_STEP, FREQUENCIES, 0.5), expected, atol=3e-3)


def test_a_series_that_ends_too_soon_warns():
    with pytest.warns(majax.MajaxWarning, match="false ripples"):
        majax.spectral_function(LEVEL, TIME_STEP, FREQUENCIES, 0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"series": [1.0]}, "at least two times"),
        ({"series": [1.0, np.nan]}, "the series"),
        ({"time_step": 0}, "time_step"),
        ({"frequencies": [100.0]}, "take a shorter step"),
        ({"broadening": -1.0}, "broadening"),
        ({"line_shape": "box"}, "line_shape"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(majax.InputError, match=message):
        majax.fourier_transform(**{"series": LEVEL, "time_step": TIME_STEP, "frequencies": FREQUENCIES, **changes})
