"""The few directions that hold the signal of a cube."""
