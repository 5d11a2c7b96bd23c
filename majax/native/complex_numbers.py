"""Complex products for kernels. Numba's own sorts out infinities, which is slow to compile and to run."""

from majax.native.jit import inline


@inline
def times(left: complex, right: complex) -> complex:
    return complex(left.real * right.real - left.imag * right.imag, left.real * right.imag + left.imag * right.real)
