"""Baselines that are a combination of a few smooth curves, fitted from below.

Both methods stop as pybaselines does, so that they give the same answers. They work in the precision of
their input.
"""

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import add_curves, analyse, solve_positive


def polynomial_basis(axis: Array, order: int) -> Array:
    """Make orthonormal polynomials on a spectral axis.

    Parameters
    ----------
    axis : (channel,)
        The spectral axis.
    order
        The highest degree.

    Returns
    -------
    basis : (order + 1, channel)
        One polynomial in each row.

    Examples
    --------
    >>> kernels.polynomial_basis(np.arange(100.0), 3).shape
    (4, 100)
    """
    axis = np.asarray(axis, float)
    scaled = 2 * (axis - axis.min()) / np.ptp(axis) - 1
    return np.ascontiguousarray(np.linalg.qr(np.polynomial.legendre.legvander(scaled, order))[0].T)


def as_float_rows(spectra: Array) -> Array:
    spectra = np.atleast_2d(spectra)
    return np.ascontiguousarray(spectra, np.float32 if spectra.dtype == np.float32 else np.float64)


def mazet(spectra: Array, basis: Array, tolerance: float = 1e-3, max_iterations: int = 250) -> tuple[Array, Array]:
    """Fit baselines under an asymmetric truncated quadratic cost.

    The cost stops growing at a tenth of the spectrum's standard deviation.

    Parameters
    ----------
    spectra : (spectrum, channel)
        The measured spectra.
    basis : (curve, channel)
        Orthonormal curves, from `polynomial_basis` or `spline_basis`.
    tolerance, max_iterations
        When to stop, as in pybaselines.

    Returns
    -------
    baselines : (spectrum, channel)
        To be subtracted from the spectra.
    converged : (spectrum,)
        False where the fit stopped at `max_iterations`.

    References
    ----------
    Mazet et al., Chemometrics and Intelligent Laboratory Systems 76 (2005) 121.

    Examples
    --------
    >>> axis = np.linspace(0, 1, 400)
    >>> spectrum = 5 + 2 * axis + 10 * np.exp(-(((axis - 0.5) / 0.01) ** 2)) + 0.01 * np.sin(900 * axis)
    >>> baselines, converged = kernels.mazet(spectrum[None], kernels.polynomial_basis(axis, 2))
    >>> round(float((spectrum - baselines[0]).max()))
    10
    """
    spectra = as_float_rows(spectra)
    return _mazet(spectra, np.ascontiguousarray(basis, spectra.dtype), tolerance, max_iterations)


def imodpoly(spectra: Array, basis: Array, tolerance: float = 1e-3, max_iterations: int = 250) -> tuple[Array, Array]:
    """Fit baselines by the improved modified polynomial method (I-ModPoly).

    Parameters
    ----------
    spectra : (spectrum, channel)
        The measured spectra.
    basis : (curve, channel)
        Orthonormal curves, from `polynomial_basis` or `spline_basis`.
    tolerance, max_iterations
        When to stop, as in pybaselines.

    Returns
    -------
    baselines : (spectrum, channel)
        To be subtracted from the spectra.
    converged : (spectrum,)
        False where the fit stopped at `max_iterations`.

    References
    ----------
    Zhao et al., Applied Spectroscopy 61 (2007) 1225.

    Examples
    --------
    >>> axis = np.linspace(0, 1, 400)
    >>> spectrum = 5 + 2 * axis + 10 * np.exp(-(((axis - 0.5) / 0.01) ** 2)) + 0.01 * np.sin(900 * axis)
    >>> baselines, converged = kernels.imodpoly(spectrum[None], kernels.polynomial_basis(axis, 2))
    >>> round(float((spectrum - baselines[0]).max()))
    10
    """
    spectra = as_float_rows(spectra)
    return _imodpoly(spectra, np.ascontiguousarray(basis, spectra.dtype), tolerance, max_iterations)


@kernel
def _deviation(values: Array, curve: Array) -> float:
    total = squares = 0.0
    for j in range(len(values)):
        difference = np.float64(values[j] - curve[j])
        total += difference
        squares += difference * difference
    return np.sqrt(max(squares / len(values) - (total / len(values)) ** 2, 0.0))


@kernel
def _mazet(spectra: Array, basis: Array, tolerance: float, max_iterations: int) -> tuple[Array, Array]:
    real = spectra.dtype.type
    baselines, converged = np.zeros_like(spectra), np.zeros(len(spectra), np.bool_)
    pull, coefficients, step = np.empty(spectra.shape[1], real), np.empty(len(basis)), np.empty(len(basis))
    for row in range(len(spectra)):
        spectrum, baseline = spectra[row], baselines[row]
        threshold = real(_deviation(spectrum, baseline) / 10)
        analyse(basis, spectrum, coefficients)
        add_curves(basis, coefficients, baseline)
        for _ in range(max_iterations):
            for j in range(len(spectrum)):
                residual = spectrum[j] - baseline[j]
                pull[j] = real(0.99) * residual if residual < threshold else real(0)
            analyse(basis, pull, step)
            add_curves(basis, step, baseline)
            moved = size = 0.0  # the basis is orthonormal, so these are the curves' own norms
            for k in range(len(basis)):
                moved += step[k] ** 2
                size += coefficients[k] ** 2
                coefficients[k] += step[k]
            if moved <= tolerance**2 * size:
                converged[row] = True
                break
    return baselines, converged


@kernel
def _imodpoly(spectra: Array, basis: Array, tolerance: float, max_iterations: int) -> tuple[Array, Array]:
    real, terms, channels = spectra.dtype.type, len(basis), spectra.shape[1]
    baselines, converged = np.zeros_like(spectra), np.zeros(len(spectra), np.bool_)
    clipped, kept, work = np.empty(channels, real), np.empty(channels, real), np.empty(channels, real)
    step, normal, scratch = np.empty(terms), np.empty((terms, terms)), np.empty((terms, terms))
    for row in range(len(spectra)):
        spectrum, baseline = spectra[row], baselines[row]
        analyse(basis, spectrum, step)
        add_curves(basis, step, baseline)
        deviation = _deviation(spectrum, baseline)
        for j in range(channels):  # the peaks found by the first fit take no further part
            clipped[j] = spectrum[j]
            kept[j] = real(spectrum[j] <= baseline[j] + real(deviation))
        for k in range(terms):
            for j in range(channels):
                work[j] = kept[j] * basis[k, j]
            analyse(basis[: k + 1], work, normal[k])
            normal[k, k] += 1e-14
            for i in range(k):
                normal[i, k] = normal[k, i]
        for _ in range(max_iterations):
            for j in range(channels):
                cap = baseline[j] + real(deviation)
                clipped[j] = clipped[j] if clipped[j] < cap else cap
                work[j] = kept[j] * (clipped[j] - baseline[j])
            analyse(basis, work, step)
            for k in range(terms):
                for i in range(terms):
                    scratch[k, i] = normal[k, i]
            solve_positive(scratch, step, terms)
            add_curves(basis, step, baseline)
            previous, deviation = deviation, _deviation(clipped, baseline)
            if abs(previous - deviation) <= tolerance * deviation:
                converged[row] = True
                break
    return baselines, converged
