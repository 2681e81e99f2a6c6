"""The part of an eigendecomposition that reduction needs, at a fraction of the cost of all of it."""

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, lapack

from specloom.kernels.jit import Array

_SPARE = 16  # directions beyond the rank, which take up the rounding


def leading_eigenvectors(matrix: Array, wanted: int, rank: int) -> tuple[Array, Array]:
    """Of a positive semi-definite matrix of at most this `rank`.

    Returns its eigenvalues, descending, to that rank at least, and `wanted` or more of their vectors as rows.
    """
    size, scale = len(matrix), np.diag(matrix).max() or 1.0
    if 4 * (rank + _SPARE) < size:  # a few long spectra: their span holds everything
        span = np.random.default_rng(0).standard_normal((size, rank + _SPARE))
        for _ in range(2):
            span = np.linalg.qr(matrix @ span / scale)[0]
        values, columns = np.linalg.eigh(span.T @ matrix @ span)
        return values[::-1], (span @ columns).T[::-1]
    if size <= 2 * wanted:
        values, columns = np.linalg.eigh(matrix)
        return values[::-1], columns.T[::-1]
    by_columns = (matrix / scale).T  # as LAPACK takes it, which saves a copy
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(by_columns, lower=True, lwork=16 * size, overwrite_a=True)
    columns = eigh_tridiagonal(diagonal, beside, select="i", select_range=(size - wanted, size - 1))[1]
    columns[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], factors, columns[1:], 64 * size)[0]
    return scale * eigvalsh_tridiagonal(diagonal, beside)[::-1], columns.T[::-1]
