"""The network as JAX operations, and as an exported artifact."""
