"""The baseline stage."""
