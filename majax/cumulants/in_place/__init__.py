"""The same propagation on NumPy arrays, which it changes in place. XLA need not compile it, and it runs faster.

Each step has its `pull_back`. `by_x` is the cotangent of `x`, as in JAX: a change `dx` adds `Re Σ by_x dx` to the
result. It is right for every change that keeps the symmetries of `x`.

Vectors and matrices run over all the modes, with zeros where they would mix the species. The cumulant and its rows keep
only their blocks.
"""
