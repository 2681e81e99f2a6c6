"""Clusters of spectra, by the shape of their scores."""
