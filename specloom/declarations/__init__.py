"""How stages, readers and their settings describe themselves. Nothing here imports NumPy."""
