"""The theory of unstructured circuits. `majax.analysis` exports it."""
