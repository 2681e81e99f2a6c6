"""Second moments, and the subspace that holds the signal."""
