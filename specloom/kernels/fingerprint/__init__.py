"""Matching spectra against a library."""
