"""How wrong a truncated number is: every estimator and second opinion, behind one `Estimate`."""
