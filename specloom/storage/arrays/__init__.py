"""Zarr arrays and groups, and the checkpoints that hold a few arrays each."""
