"""The reduce stage."""
