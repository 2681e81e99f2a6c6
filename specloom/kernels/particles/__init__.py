"""Particles: which pixels belong to one, and its size and shape."""
