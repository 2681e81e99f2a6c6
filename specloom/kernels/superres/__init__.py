"""The point spread function, and undoing its blur."""
