"""The remixed stage."""
