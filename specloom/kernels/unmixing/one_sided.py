"""Bounding hyperplanes as published for two components (Winterauer et al., Applied Spectroscopy 74, 2020)."""

import numpy as np

from specloom.kernels.cleaning.polynomial import imodpoly
from specloom.kernels.jit import Array


def one_sided_vertices(scores: Array) -> tuple[Array, bool]:
    """The directions (component, pc) of the two pure spectra, and whether both fits converged.

    The second score is taken as a function of the first, and a line through the origin is fitted to it from below
    and from above, as I-ModPoly fits a baseline.
    """
    first, second = np.asarray(scores, float).T
    line = (first / np.linalg.norm(first))[None]
    bounds, converged = imodpoly(np.array([second, -second]), line, tolerance=1e-6, max_iterations=5000)
    slopes = bounds @ first / (first @ first) * [1, -1]
    return np.column_stack([np.ones(2), slopes]), bool(converged.all())
