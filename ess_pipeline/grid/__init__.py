"""The physics of a network, for many hours at once, and the loads and plants that act on it."""
