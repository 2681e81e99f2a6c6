"""Small linear algebra for use inside kernels, where a call to BLAS would cost more than the work."""

import numpy as np

from specloom.kernels.jit import Array, inlined, inner, pasted

_CACHE_LINE = 64  # bytes


def times(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix`, laid out by columns. With many short rows, NumPy then sums along either axis far faster."""
    return np.asarray(matrix.T @ rows.T).T


def aligned(basis: Array, dtype: np.dtype) -> Array:
    """For `analyse` and `add_curves`, which are a third faster if each row starts on a cache line. Rows are padded."""
    step = _CACHE_LINE // dtype.itemsize
    shape = len(basis), -(-basis.shape[1] // step) * step
    room = np.zeros(shape[0] * shape[1] + step, dtype)
    rows = room[-room.ctypes.data % _CACHE_LINE // dtype.itemsize :][: shape[0] * shape[1]].reshape(shape)
    rows[:, : basis.shape[1]] = basis
    return rows


# The next two take four rows at a time: one pass over the spectrum then feeds four independent sums.


@inlined
def analyse(basis: Array, values: Array, coefficients: Array) -> None:
    """coefficients = basis @ values"""
    last = len(basis) - 1
    for k in range(0, len(basis), 4):
        k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a = b = c = d = values.dtype.type(0)
        for j in range(len(values)):
            a += basis[k, j] * values[j]
            b += basis[k1, j] * values[j]
            c += basis[k2, j] * values[j]
            d += basis[k3, j] * values[j]
        coefficients[k3], coefficients[k2], coefficients[k1], coefficients[k] = d, c, b, a


@pasted
def _four(values: Array, k: int, k1: int, k2: int, k3: int, real: type) -> tuple[float, float, float, float]:
    """Where the last of them is repeated to make up four, it counts only once."""
    return real(values[k]), real(values[k1] * (k1 > k)), real(values[k2] * (k2 > k1)), real(values[k3] * (k3 > k2))


@inlined
def add_curves(basis: Array, coefficients: Array, curve: Array) -> None:
    """curve += coefficients @ basis"""
    real, last = curve.dtype.type, len(basis) - 1
    for k in range(0, len(basis), 4):
        k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a, b, c, d = _four(coefficients, k, k1, k2, k3, real)
        for j in range(len(curve)):
            curve[j] += a * basis[k, j] + b * basis[k1, j] + c * basis[k2, j] + d * basis[k3, j]


@inner
def leave_residual(solver: Array, curves: Array, values: Array, negated: Array) -> None:
    """Subtract the least-squares fit by `curves` from `values`. `solver` is their pseudo-inverse."""
    analyse(solver, values, negated)
    for k in range(len(negated)):
        negated[k] = -negated[k]
    add_curves(curves, negated, values)


@inner
def leave_residuals(frame: Array, rows: Array, amounts: Array) -> None:
    """The same for each of `rows`, on an orthonormal `frame`. `amounts` (row, curve) are not negated.

    Rows go four at a time, so that the frame is fetched less often. That does not change how any of them is rounded.
    """
    last = len(rows) - 1
    for r in range(0, len(rows), 4):
        stop = min(r + 4, len(rows))
        analyse_four(frame, rows, r, amounts)
        # Subtracting would round a lone last row differently, so the amounts are negated and added.
        _negate(amounts, r, stop)
        for row in range(r, stop, 2):
            _add_to_pair(frame, amounts, rows, row, min(row + 1, last))
        _negate(amounts, r, stop)


@inlined
def _negate(rows: Array, start: int, stop: int) -> None:
    for row in range(start, stop):
        for k in range(rows.shape[1]):
            rows[row, k] = -rows[row, k]


@inlined
def analyse_four(frame: Array, rows: Array, r: int, amounts: Array) -> None:
    """`analyse` for up to four rows from `r` on."""
    last_row, last = len(rows) - 1, len(frame) - 1
    r1, r2, r3 = min(r + 1, last_row), min(r + 2, last_row), min(r + 3, last_row)
    for k in range(0, len(frame), 2):
        k1 = min(k + 1, last)
        a = a1 = a2 = a3 = b = b1 = b2 = b3 = rows.dtype.type(0)
        for j in range(rows.shape[1]):
            x, x1, x2, x3, p, q = rows[r, j], rows[r1, j], rows[r2, j], rows[r3, j], frame[k, j], frame[k1, j]
            a, a1, a2, a3 = a + p * x, a1 + p * x1, a2 + p * x2, a3 + p * x3
            b, b1, b2, b3 = b + q * x, b1 + q * x1, b2 + q * x2, b3 + q * x3
        amounts[r3, k1], amounts[r2, k1], amounts[r1, k1], amounts[r, k1] = b3, b2, b1, b
        amounts[r3, k], amounts[r2, k], amounts[r1, k], amounts[r, k] = a3, a2, a1, a


@inlined
def _add_to_pair(basis: Array, amounts: Array, rows: Array, first: int, second: int) -> None:
    """`add_curves` for two rows, which may be the same."""
    real, last = rows.dtype.type, len(basis) - 1
    for k in range(0, len(basis), 4):
        k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a, b, c, d = _four(amounts[first], k, k1, k2, k3, real)
        e, f, g, h = _four(amounts[second], k, k1, k2, k3, real)
        for j in range(rows.shape[1]):
            p, q, r, s, x, y = basis[k, j], basis[k1, j], basis[k2, j], basis[k3, j], rows[first, j], rows[second, j]
            rows[first, j], rows[second, j] = x + a * p + b * q + c * r + d * s, y + e * p + f * q + g * r + h * s


@inlined
def dot(first: Array, second: Array) -> float:
    total = first.dtype.type(0)
    for j in range(len(first)):
        total += first[j] * second[j]
    return float(total)


@inner
def restrict(curves: Array, known: Array, restricted: Array) -> None:
    """Make orthonormal `curves` orthonormal on the `known` channels alone. One that adds nothing there becomes zero."""
    for k in range(len(curves)):
        row = restricted[k]
        for j in range(len(row)):
            row[j] = curves[k, j] * known[j]
        for _ in range(2):  # once leaves rounding errors, where little of a curve is left
            for other in range(k):
                overlap = row.dtype.type(dot(row, restricted[other]))
                for j in range(len(row)):
                    row[j] -= overlap * restricted[other, j]
        size = dot(row, row)
        scale = row.dtype.type(size**-0.5 if size > 1e-10 else 0.0)
        for j in range(len(row)):
            row[j] *= scale


@inner
def solve_positive(matrix: Array, values: Array, size: int) -> None:
    """Solve with the leading `size` rows of a positive definite `matrix`; both arguments are overwritten."""
    for k in range(size):
        for i in range(k + 1, size):
            factor = matrix[i, k] / matrix[k, k]
            values[i] -= factor * values[k]
            for j in range(k + 1, size):
                matrix[i, j] -= factor * matrix[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            values[k] -= matrix[k, j] * values[j]
        values[k] /= matrix[k, k]
