"""Comparing spectra by their shapes alone."""

import numpy as np
import scipy

from specloom.kernels.jit import Array


def unit_rows(rows: Array) -> Array:
    """Each row at unit norm. A row of zeros stays as it is."""
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)


def degrees_between(first: Array, second: Array) -> Array:
    """The angle between rows; the leading dimensions broadcast."""
    return np.degrees(np.arccos(np.clip((unit_rows(first) * unit_rows(second)).sum(axis=-1), -1, 1)))


def match_spectra(found: Array, true: Array) -> tuple[Array, Array, Array]:
    """The best pairing: indices into `true`, indices into `found`, and the angle of each pair in degrees."""
    angles = degrees_between(np.asarray(true, float)[:, None], np.asarray(found, float))
    rows, columns = scipy.optimize.linear_sum_assignment(angles)
    return rows, columns, angles[rows, columns]
