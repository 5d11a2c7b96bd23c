"""What runs: the surrogate, its native kernels, its JAX rules and the optimiser."""
