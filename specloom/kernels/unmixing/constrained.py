"""Least-squares concentrations of known spectra, non-negative or summing to one."""

import numpy as np

from specloom.kernels.jit import Array, inner, kernel
from specloom.kernels.linear import solve_positive


def fit_concentrations(data: Array, spectra: Array, nonnegative: bool = False, sum_to_one: bool = False) -> Array:
    """Fit the concentrations of known spectra by least squares.

    Both arrays may be scores in an orthonormal basis, which is much faster than whole spectra.

    Parameters
    ----------
    data : (row, channel)
        The mixtures.
    spectra : (component, channel)
        The pure spectra.
    nonnegative, sum_to_one
        Constraints, which are met exactly.

    Returns
    -------
    concentrations : (row, component)
        In the scale of `spectra`.

    References
    ----------
    Lawson and Hanson, Solving Least Squares Problems (1974), for the active set.

    Examples
    --------
    >>> spectra = np.array([[1.0, 0, 1], [0, 1, 1]])
    >>> kernels.fit_concentrations(np.array([[2.0, 3, 5]]), spectra, nonnegative=True).round(6).tolist()
    [[2.0, 3.0]]
    """
    spectra = np.asarray(spectra, float)
    norms = np.linalg.norm(spectra, axis=1)
    unit = spectra / norms[:, None]
    gram, targets = unit @ unit.T, np.asarray(data, float) @ unit.T
    closure = 1 / norms if sum_to_one else np.zeros(len(norms))
    if nonnegative:
        gram[np.diag_indices_from(gram)] += 1e-13
        return _nonnegative_rows(gram, targets, closure) / norms
    inverse = np.linalg.pinv(gram, hermitian=True)
    amounts = targets @ inverse
    if sum_to_one:
        amounts += np.outer(1 - amounts @ closure, inverse @ closure / (closure @ inverse @ closure))
    return amounts / norms


@kernel
def _nonnegative_rows(gram: Array, targets: Array, closure: Array) -> Array:
    amounts = np.zeros(targets.shape)
    work, free = np.empty((len(gram) + 3, len(gram))), np.empty(len(gram), np.int64)
    for row in range(len(targets)):
        solve_nonnegative(gram, targets[row], closure, amounts[row], work, free)
    return amounts


@inner
def _solve_free(gram: Array, right: Array, free: Array, size: int, scratch: Array, out: Array) -> None:
    for i in range(size):
        out[i] = right[free[i]]
        for j in range(size):
            scratch[i, j] = gram[free[i], free[j]]
    solve_positive(scratch, out, size)


@inner
def solve_nonnegative(gram: Array, target: Array, closure: Array, x: Array, work: Array, free: Array) -> None:
    """Minimise x'Gx/2 - target'x over x >= 0, with closure'x = 1 unless `closure` is zero.

    `work` (n + 3, n) and `free` (n,) are scratch, so that a loop over spectra allocates nothing.
    """
    count, closed = len(gram), closure[0] != 0
    trial, shift, scratch = work[0], work[1], work[3:]
    tolerance = 0.0
    for k in range(count):  # start inside, with every component free
        free[k], x[k] = k, 1 / (count * closure[k]) if closed else 1.0
        tolerance = max(tolerance, 1e-11 * abs(target[k]))
    size = count
    for _ in range(10 * count + 10):
        _solve_free(gram, target, free, size, scratch, trial)
        multiplier = 0.0
        if closed:
            _solve_free(gram, closure, free, size, scratch, shift)
            reached = reach = 0.0
            for i in range(size):
                reached += closure[free[i]] * trial[i]
                reach += closure[free[i]] * shift[i]
            multiplier = (1 - reached) / reach
            for i in range(size):
                trial[i] += multiplier * shift[i]
        step, blocked = 1.0, -1
        for i in range(size):
            if trial[i] < 0 and x[free[i]] / (x[free[i]] - trial[i]) <= step:
                step, blocked = x[free[i]] / (x[free[i]] - trial[i]), i
        for i in range(size):
            x[free[i]] = trial[i] if blocked < 0 else max(x[free[i]] + step * (trial[i] - x[free[i]]), 0.0)
        if blocked >= 0:
            size -= 1
            x[free[blocked]] = 0
            free[blocked], free[size] = free[size], free[blocked]
            continue
        best, gain = -1, tolerance
        for i in range(size, count):
            slope = target[free[i]] + multiplier * closure[free[i]]
            for j in range(size):
                slope -= gram[free[i], free[j]] * x[free[j]]
            if slope > gain:
                best, gain = i, slope
        if best < 0:
            return
        free[best], free[size] = free[size], free[best]
        size += 1
