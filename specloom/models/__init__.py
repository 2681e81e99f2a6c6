"""What is learnt from spectra: fit, apply, save. Arrays only, with no job, store or recipe file."""
