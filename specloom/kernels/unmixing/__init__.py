"""Pure spectra and their concentrations."""
