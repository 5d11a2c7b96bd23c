"""What runs: the surrogate, its native kernels and its JAX rules.

A call takes one path:

1. `function` checks the angles. Nothing after it does.
2. `program` turns observables into the tape's inputs, and its results into their values.
3. `forms` picks the kind of number to run the tape on. JAX arrays get there through `primitives`.
4. `engine` starts the kernels.

For one plain NumPy vector, steps 2 to 4 are the same at every call, so `function` keeps their outcome, a
`VectorKernel`. None of the four imports JAX; `surrogate` adds what needs it.
"""
