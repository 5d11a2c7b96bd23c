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
from majax.analysis import estimate_error
from majax.chemistry import Molecule, promising_excitations, read_fcidump, write_fcidump
from majax.chemistry.density import DensityMatrices, density_matrices
from majax.chemistry.overlap import state_error_bound
from majax.compile.paths.notation import PathAngle, PathTerm
from majax.compile.tape.pruning import Pruning
from majax.optimize.minimizer import MinimizeResult, minimize
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate, load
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
    "DensityMatrices",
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
    "MemoryLimitError",
    "MinimizeResult",
    "MissingExtraError",
    "Molecule",
    "PathAngle",
    "PathTable",
    "PathTerm",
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
    "block_to_interleaved",
    "build",
    "build_thermal",
    "channel",
    "density_matrices",
    "dephasing",
    "distributed",
    "estimate_error",
    "excitation",
    "expectation",
    "expectation_series",
    "exponential",
    "get_num_threads",
    "hopping",
    "hubbard",
    "hubbard_chain",
    "hubbard_grid",
    "interleaved_to_block",
    "interop",
    "load",
    "minimize",
    "number_number_phase",
    "number_operator",
    "number_phase",
    "orbital_rotation",
    "particle_loss",
    "promising_excitations",
    "propagate",
    "read_fcidump",
    "rotation",
    "set_num_threads",
    "spin_squared",
    "spin_z",
    "state_error_bound",
    "thermal_expectation",
    "trotter_circuit",
    "write_fcidump",
]
