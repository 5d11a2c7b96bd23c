"""What Numba lacks and every kernel needs: caching, bit tricks, raw memory, threads and SIMD numbers."""
