"""Making spectra of different brightness comparable: normalising, SNV and EMSC."""

import numpy as np

from specloom.kernels.cleaning.filters import as_rows
from specloom.kernels.jit import Array, kernel

Size = str | float | tuple[float, float]

_MOST_INTERFERENTS = 10  # directions. Those of a map of paraffin beyond this are its noise
_ROUNDING = 1e-5  # of a curve's norm: what is left of one that lies among the others


def sizes_of(spectra: Array, axis: Array, by: Size) -> Array:
    """What `normalise` divides each spectrum by."""
    if by == "vector":
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", spectra, spectra)))
    if by == "maximum":
        return np.asarray(spectra.max(axis=1))
    if isinstance(by, str) and by != "area":
        raise ValueError(f"by cannot be {by!r}: it takes vector, area, maximum, a position or a range")
    weights = np.zeros(len(axis))
    if isinstance(by, str) or np.ndim(by):
        low, high = (-np.inf, np.inf) if isinstance(by, str) else np.sort(np.array(by))
        inside = (axis >= low) & (axis <= high)
        widths = np.abs(np.diff(axis)) * (inside[1:] & inside[:-1])
        weights += (np.r_[0, widths] + np.r_[widths, 0]) / 2
    elif axis.min() <= np.array(by) <= axis.max():
        order = np.argsort(axis)
        place = np.interp(np.array(by), axis[order], order)
        weights += np.maximum(1 - np.abs(np.arange(len(axis)) - place), 0)
    if not weights.any():
        raise ValueError(f"{by} is not on the axis, which runs from {axis.min():g} to {axis.max():g}")
    # Under a derivative the signed area is zero.
    return np.asarray(np.einsum("ij,j->i", np.abs(spectra) if by == "area" else spectra, weights.astype(spectra.dtype)))


def normalise(spectra: Array, axis: Array, by: Size = "vector") -> Array:
    """Divide each spectrum by its size.

    Parameters
    ----------
    spectra : (..., channel)
        With their baselines removed.
    axis : (channel,)
        It may be uneven.
    by
        ``vector``, ``area`` (of the absolute values), ``maximum``, a position for the height there, or a range
        ``(low, high)`` for its area.

    Returns
    -------
    normalised : (..., channel)
        NaN where the size is not positive.

    Examples
    --------
    >>> kernels.normalise([3.0, 4.0], [500, 501])
    array([0.6, 0.8])
    """
    rows = as_rows(spectra, axis)
    return _divided(rows, sizes_of(rows, np.asarray(axis, float), by)).reshape(np.shape(spectra))


def snv(spectra: Array) -> Array:
    """Give each spectrum a mean of 0 and a standard deviation of 1.

    Parameters
    ----------
    spectra : (..., channel)
        With no gaps.

    Returns
    -------
    standardised : (..., channel)
        The deviation has no correction for degrees of freedom. NaN for a flat spectrum.

    References
    ----------
    Barnes, Dhanoa and Lister, Applied Spectroscopy 43 (1989), doi:10.1366/0003702894202201.

    Examples
    --------
    >>> kernels.snv([1.0, 5.0])
    array([-1.,  1.])
    """
    rows = as_rows(spectra)
    return _divided(rows, centre(rows)).reshape(np.shape(spectra))


def emsc(spectra: Array, axis: Array, reference: Array, degree: int = 2, interferents: Array | None = None) -> Array:
    """Extended multiplicative signal correction.

    Each spectrum is fitted as the reference, a polynomial and the interferents. The last two are taken out, and what
    is left is divided by the reference's coefficient.

    Parameters
    ----------
    spectra : (..., channel)
        With no gaps.
    axis, reference : (channel,)
        The axis may be uneven.
    degree
        Of the polynomial. 0 is the plain multiplicative scatter correction.
    interferents : (interferent, channel)
        Of more than ten, the first ten principal components are used.

    Returns
    -------
    corrected : (..., channel)
        NaN where the reference's coefficient is not positive.

    References
    ----------
    Martens and Stark, J. Pharmaceutical and Biomedical Analysis 9 (1991), doi:10.1016/0731-7085(91)80188-F.

    Examples
    --------
    >>> axis = np.linspace(900, 1800, 200)
    >>> band = np.exp(-(((axis - 1650) / 20) ** 2))
    >>> np.allclose(kernels.emsc(3 * band + axis / 1000, axis, band), band)
    True
    """
    rows, others = as_rows(spectra, axis), None if interferents is None else as_rows(interferents, axis)
    additive = additive_terms(np.asarray(axis, float), degree, others)
    coefficients = take_out_additive(rows, additive, as_rows(reference, axis)[0])
    return _divided(rows, coefficients).reshape(np.shape(spectra))


def additive_terms(axis: Array, degree: int, interferents: Array | None, without: Array | None = None) -> Array:
    """Orthonormal rows that span the polynomials and the interferents, less the orthonormal curves `without`."""
    terms = np.polynomial.legendre.legvander(2 * (axis - axis.min()) / np.ptp(axis) - 1, degree).T
    if interferents is not None:
        many = len(interferents) > _MOST_INTERFERENTS
        terms = np.vstack([terms, spanning(interferents)[:_MOST_INTERFERENTS] if many else interferents])
    terms = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), 1e-300)
    return spanning(terms if without is None else terms - terms @ without.T @ without)


def spanning(rows: Array) -> Array:
    """Orthonormal rows for those of about unit norm or more, strongest first."""
    _, strength, directions = np.linalg.svd(rows.astype(float), full_matrices=False)
    return np.asarray(directions[strength > _ROUNDING])


def take_out_additive(spectra: Array, additive: Array, reference: Array) -> Array:
    """In place. Returns each spectrum's coefficient of the reference."""
    shared = additive @ reference
    own = reference - shared @ additive
    if not np.linalg.norm(own) > _ROUNDING * np.linalg.norm(reference):
        raise ValueError("the reference cannot be told from the polynomial and the interferents")
    typed = [np.ascontiguousarray(part, spectra.dtype) for part in (additive, own / (own @ own), shared)]
    return _take_out_additive(spectra, *typed)


@kernel
def _take_out_additive(spectra: Array, additive: Array, probe: Array, shared: Array) -> Array:
    coefficients, amounts = np.empty(len(spectra), spectra.dtype), np.empty(len(additive), spectra.dtype)
    for i in range(len(spectra)):
        coefficients[i] = _dot(spectra[i], probe)
        for k in range(len(additive)):
            amounts[k] = _dot(spectra[i], additive[k]) - coefficients[i] * shared[k]
        for k in range(len(additive)):
            amount = amounts[k]
            for j in range(len(probe)):
                spectra[i, j] -= amount * additive[k, j]
    return coefficients


@kernel
def _dot(first: Array, second: Array) -> float:
    total = first.dtype.type(0)
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@kernel
def centre(spectra: Array) -> Array:
    """In place. Returns the standard deviations."""
    deviations, channels = np.empty(len(spectra), spectra.dtype), spectra.shape[1]
    for i in range(len(spectra)):
        total = 0.0
        for j in range(channels):
            total += spectra[i, j]
        mean = spectra.dtype.type(total / channels)
        for j in range(channels):
            spectra[i, j] -= mean
        deviations[i] = np.sqrt(_dot(spectra[i], spectra[i]) / channels)
    return deviations


def _divided(rows: Array, sizes: Array) -> Array:
    rows /= np.where(sizes > 0, sizes, np.nan)[:, None]
    return rows
