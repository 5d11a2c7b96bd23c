"""The symbolic pass: from an observable and a circuit to the graph of surviving paths."""
