"""The unmix stage."""
