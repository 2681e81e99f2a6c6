"""Single bands: a few lines on a local background, fitted to each spectrum by itself."""
