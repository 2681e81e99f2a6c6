"""Cubes: any source of spectra, read or written in one layout."""
