"""Surrogates past one machine's memory or speed, on a Dask cluster. Dask is imported only when used."""

from majax.distributed.replicas import replicate
from majax.distributed.workers import connect

__all__ = ["connect", "replicate"]
