"""What a propagation is asked, checked once: observables, steps, limits and the memory that it may use."""
