"""From the path graph to the tape: instructions on a vector of slots."""
