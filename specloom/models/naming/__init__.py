"""Names from a library that has been adapted to an instrument."""
