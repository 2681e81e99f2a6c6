"""The peaks stage."""
