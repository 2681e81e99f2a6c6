"""The viewer: a result's page at full resolution, with measured spectra read from its source."""
