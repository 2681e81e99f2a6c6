"""The parts of the reader of text tables."""
