"""Pass 5: the native code that runs a tape, written once for all the algebras of `majax.native.numbers`."""
