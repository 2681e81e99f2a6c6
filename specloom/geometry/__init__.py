"""Where the spectra of a cube lie, and how they are cut into blocks."""
