"""Minimising a surrogate over its angles."""
