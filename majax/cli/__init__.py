"""The `majax` command."""

from majax.cli.main import main

__all__ = ["main"]
