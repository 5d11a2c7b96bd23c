"""The network as a flat table of sine and cosine products."""
