"""Multivariate curve resolution by alternating least squares (MCR-ALS)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from specloom.kernels.jit import Array
from specloom.kernels.unmixing.constrained import fit_concentrations


@dataclass(frozen=True)
class Resolved:
    spectra: Array  # (component, channel)
    concentrations: Array  # (spectrum, component)
    converged: bool


def mcr_als(
    data: Array,
    start: Array,
    known: int = 0,
    nonnegative: tuple[bool, bool] = (True, True),
    closure: bool = False,
    unimodal: bool = False,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
) -> Resolved:
    """Resolve mixtures by fitting the concentrations and the spectra in turn, each under its constraints.

    Parameters
    ----------
    data : (spectrum, channel)
        The mixtures.
    start : (component, channel)
        A first estimate of the pure spectra.
    known
        How many of those, from the first, are held as they are.
    nonnegative
        Whether the concentrations, and whether the spectra, may not be negative.
    closure
        Whether each mixture's concentrations sum to 1.
    unimodal
        Whether each concentration has one maximum along the series.
    tolerance, max_iterations
        It stops when no spectrum changes by more than this share of its norm.

    Returns
    -------
    Resolved
        The `spectra`, the `concentrations` (spectrum, component), and whether it `converged`.

    References
    ----------
    Tauler, Chemometrics and Intelligent Laboratory Systems 30 (1995) 133.

    Examples
    --------
    >>> pure = np.exp(-(((np.arange(60) - np.array([[20], [40]])) / 4) ** 2))
    >>> data = np.linspace([1, 0], [0, 1], 11) @ pure
    >>> resolved = kernels.mcr_als(data, data[[2, 8]], closure=True)
    >>> resolved.spectra.argmax(axis=1).tolist()
    [20, 40]
    """
    data, spectra = np.asarray(data, float), np.array(start, float)

    def concentrations() -> Array:
        amounts = fit_concentrations(data, spectra, nonnegative[0], closure)
        if unimodal:
            amounts = np.column_stack([one_maximum(profile) for profile in amounts.T])
            amounts /= np.maximum(amounts.sum(axis=1, keepdims=True), 1e-300) if closure else 1
        return amounts

    for _ in range(max_iterations):
        amounts, before = concentrations(), spectra.copy()
        free = known + np.flatnonzero(amounts[:, known:].any(axis=0))  # one that is nowhere keeps its spectrum
        if len(free):
            rest = data - amounts[:, :known] @ spectra[:known] if known else data
            fitted = fit_concentrations(rest.T, amounts[:, free].T, nonnegative[1]).T
            spectra[free] = np.where(fitted.any(axis=1, keepdims=True), fitted, spectra[free])
        if (np.linalg.norm(spectra - before, axis=1) <= tolerance * np.linalg.norm(spectra, axis=1)).all():
            return Resolved(spectra, concentrations(), True)
    return Resolved(spectra, concentrations(), False)


def one_maximum(profile: Array) -> Array:
    """The nearest profile that rises to this one's maximum and then falls."""
    top = int(np.argmax(profile)) + 1
    falling = isotonic_regression(profile[top - 1 :], increasing=False).x
    return np.concatenate([isotonic_regression(profile[:top]).x, falling[1:]])


def purest_rows(rows: Array, count: int, known: Array | None = None) -> list[int]:
    """The rows that differ most from each other and from the `known` ones, by successive projections."""
    left, chosen = np.array(rows, float), []
    if known is not None and len(known):
        left -= (left @ (frame := np.linalg.qr(known.T)[0])) @ frame.T
    for _ in range(min(count, len(left))):
        chosen.append(int(np.einsum("ij,ij->i", left, left).argmax()))
        direction = left[chosen[-1]] / max(float(np.linalg.norm(left[chosen[-1]])), 1e-300)
        left -= np.outer(left @ direction, direction)
    return chosen
