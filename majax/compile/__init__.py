"""From the path graph to what runs: the tape, the XLA plan, files and exports."""
