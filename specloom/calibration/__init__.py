"""Corrections of the axis and the intensities: made from standards, and kept in a file that recipes name."""
