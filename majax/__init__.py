"""Compile fermionic circuits into fast, differentiable JAX functions by Majorana Propagation."""

import jax

jax.config.update("jax_enable_x64", True)

from majax.algebra import *
from majax.chemistry import *
from majax.errors import *
from majax.version import __version__
