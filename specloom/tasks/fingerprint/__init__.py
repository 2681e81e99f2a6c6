"""The fingerprint stage."""
