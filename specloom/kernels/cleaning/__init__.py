"""Masking, cosmic rays and baselines."""
