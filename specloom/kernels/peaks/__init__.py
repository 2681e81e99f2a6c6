"""Peaks that drift along a series or across a map."""
