"""Models that are trained on spectra with known amounts or classes."""
