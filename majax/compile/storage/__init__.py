"""Tapes on disk: the .majax file, and scratch files."""
