"""Users' network files, read as data: nothing in them is imported, built, run or opened."""

from ess_pipeline.networks.read import read_network

__all__ = ["read_network"]
