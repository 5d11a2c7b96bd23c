"""Propagation in normal order about the initial state: whole gates on strings of ladder operators."""
