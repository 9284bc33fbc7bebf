"""Wires: the projects on offer, and the search for those to build and their years."""
