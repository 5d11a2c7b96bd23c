from functools import cache

import numpy as np

import majax
from tests.random_problems import random_operator
from tests.shared import ROOT

NOT_EXACT = majax.Effort(methods=["higher level", "largest gates", "large coefficients"])


@cache
def misleading(noise=0.0):
    """Five modes on which short cutoffs have deep false minima."""
    rng = np.random.default_rng(3)
    modes = [rng.permutation(5).tolist() for _ in range(14)]
    gates = [majax.excitation(m[: 1 + k % 2], m[2 : 3 + k % 2], parameter=k) for k, m in enumerate(modes)]
    if noise:
        gates.insert(7, majax.dephasing(1, noise))
    return random_operator(3, 5, 80, lengths=(2, 4)), majax.Circuit(5, gates), majax.FockState(5, [0, 1])


@cache
def nitrogen(num_gates=12):
    molecule = majax.read_fcidump(ROOT / "examples/n2.fcidump")
    return molecule.hamiltonian, majax.promising_excitations(molecule, num_gates), molecule.reference
