"""What happens to a block of spectra each time that it is read: a chain, with a module for each step."""
