"""The flat namespace of `majax`. Importing it loads the whole library."""

import majax.analysis as analysis
import majax.distributed as distributed
import majax.interop as interop
from majax.adaptive import AdaptResult, adapt
from majax.algebra import (
    Circuit,
    Excitation,
    FockState,
    Gate,
    LinearMap,
    MajoranaOperator,
    ProductState,
    Rotation,
    SlaterDeterminant,
    State,
    Superposition,
    block_to_interleaved,
    channel,
    dephasing,
    excitation,
    exponential,
    hopping,
    hubbard,
    hubbard_chain,
    hubbard_grid,
    interleaved_to_block,
    number_number_phase,
    number_operator,
    number_phase,
    orbital_rotation,
    particle_loss,
    rotation,
    spin_squared,
    spin_z,
    trotter_circuit,
)
from majax.algebra.complex_operators import ComplexOperator, annihilation, creation
from majax.algebra.paulis import pauli_operator, pauli_rotation, pauli_terms
from majax.analysis import estimate_error
from majax.checks.effort import Effort
from majax.checks.result import Estimate
from majax.chemistry import Molecule, promising_excitations, read_fcidump, write_fcidump
from majax.chemistry.density import DensityMatrices, density_matrices
from majax.chemistry.orbitals.mean_field import MeanField, mean_field
from majax.chemistry.overlap import state_error_bound
from majax.compile.paths.notation import PathAngle, PathTerm
from majax.compile.tape.pruning import Pruning
from majax.cumulants.building import build_cumulant
from majax.cumulants.surrogate import CumulantSurrogate
from majax.dynamics.correlation_surrogate import CorrelationSurrogate, build_correlation
from majax.dynamics.correlations import correlation, correlation_series
from majax.dynamics.evolved_state import EvolvedState
from majax.dynamics.evolved_surrogate import EvolvedSurrogate, build_evolved
from majax.dynamics.greens_functions import build_greens_function, greens_function
from majax.dynamics.prepared_state import PreparedState
from majax.dynamics.schrodinger import evolve
from majax.dynamics.spectra import fourier_transform, spectral_function
from majax.loading import load
from majax.optimize.minimizer import MinimizeResult, minimize
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.runtime.table import PathTable
from majax.support.errors import (
    ClusterError,
    FileAccessError,
    FileFormatError,
    InputError,
    MajaxError,
    MajaxWarning,
    MemoryLimitError,
    MissingExtraError,
)
from majax.support.threads import get_num_threads, set_num_threads
from majax.surrogate.numeric import PropagationReport, expectation, expectation_series, propagate
from majax.surrogate.truncation import Truncation
from majax.thermal.numeric import thermal_expectation
from majax.thermal.surrogate import ThermalSurrogate, build_thermal
from majax.thermal.values import ThermalValues
from majax.version import __version__

__all__ = [
    "AdaptResult",
    "Circuit",
    "ClusterError",
    "ComplexOperator",
    "CorrelationSurrogate",
    "CumulantSurrogate",
    "DensityMatrices",
    "Effort",
    "Estimate",
    "EvolvedState",
    "EvolvedSurrogate",
    "Excitation",
    "FileAccessError",
    "FileFormatError",
    "FockState",
    "Gate",
    "InputError",
    "LinearMap",
    "MajaxError",
    "MajaxWarning",
    "MajoranaOperator",
    "MeanField",
    "MemoryLimitError",
    "MinimizeResult",
    "MissingExtraError",
    "Molecule",
    "PathAngle",
    "PathTable",
    "PathTerm",
    "PreparedState",
    "ProductState",
    "PropagationReport",
    "Pruning",
    "Rotation",
    "SlaterDeterminant",
    "State",
    "Superposition",
    "Surrogate",
    "ThermalSurrogate",
    "ThermalValues",
    "Truncation",
    "__version__",
    "adapt",
    "analysis",
    "annihilation",
    "block_to_interleaved",
    "build",
    "build_correlation",
    "build_cumulant",
    "build_evolved",
    "build_greens_function",
    "build_thermal",
    "channel",
    "correlation",
    "correlation_series",
    "creation",
    "density_matrices",
    "dephasing",
    "distributed",
    "estimate_error",
    "evolve",
    "excitation",
    "expectation",
    "expectation_series",
    "exponential",
    "fourier_transform",
    "get_num_threads",
    "greens_function",
    "hopping",
    "hubbard",
    "hubbard_chain",
    "hubbard_grid",
    "interleaved_to_block",
    "interop",
    "load",
    "mean_field",
    "minimize",
    "number_number_phase",
    "number_operator",
    "number_phase",
    "orbital_rotation",
    "particle_loss",
    "pauli_operator",
    "pauli_rotation",
    "pauli_terms",
    "promising_excitations",
    "propagate",
    "read_fcidump",
    "rotation",
    "set_num_threads",
    "spectral_function",
    "spin_squared",
    "spin_z",
    "state_error_bound",
    "thermal_expectation",
    "trotter_circuit",
    "write_fcidump",
]
