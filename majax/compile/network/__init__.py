"""The tape in static single assignment form, which the XLA graph and the path table are made from."""
