"""Component spectra, and the matrices that turn scores into concentrations."""
