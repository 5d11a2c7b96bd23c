"""The FCIDUMP format: header, rows, their sorting into spin blocks, and the integrals that they stand for."""

from majax.chemistry.fcidump.reader import read_fcidump
from majax.chemistry.fcidump.writer import write_fcidump

__all__ = ["read_fcidump", "write_fcidump"]
