"""The superres stage."""
