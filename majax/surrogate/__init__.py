"""The engines, which carry an observable or a state through a circuit, and the truncations that they take."""
