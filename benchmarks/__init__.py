"""Speed, memory and accuracy measurements. Run each from the repository's root: `python -m benchmarks.compare`."""
