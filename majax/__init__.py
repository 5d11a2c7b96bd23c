"""Compile fermionic circuits into fast, differentiable JAX functions by Majorana Propagation."""

import jax

jax.config.update("jax_enable_x64", True)

from majax.algebra import *
from majax.analysis import estimate_error
from majax.chemistry import *
from majax.errors import *
from majax.pipeline import build
from majax.runtime.optimize import MinimizeResult, minimize
from majax.runtime.surrogate import Surrogate, load
from majax.surrogate.numeric import PropagationReport, expectation, expectation_series, propagate
from majax.surrogate.truncation import Truncation
from majax.threads import get_num_threads, set_num_threads
from majax.version import __version__
