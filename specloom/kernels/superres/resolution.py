"""Measuring resolution: the separation of two objects along a line, and the PSF from a scan across an edge."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import find_peaks
from scipy.special import ndtr

from specloom.errors import InputError
from specloom.kernels.jit import Array
from specloom.kernels.superres.blur import FWHM_PER_SIGMA


@dataclass(frozen=True)
class Profile:
    distance: Array
    values: Array
    peaks: tuple[float, ...]  # where the two most prominent maxima lie; fewer if there are not two
    edges: tuple[float, ...]  # where each falls to 1/e on the side that faces the other; empty if unresolved

    @property
    def separation(self) -> float:
        """The distance between the facing edges, or NaN if two objects are not resolved."""
        return self.edges[1] - self.edges[0] if self.edges else float("nan")


@dataclass(frozen=True)
class EdgeFit:
    fwhm: float
    fwhm_error: float  # one standard error
    position: float


def edge_separation(distance: Array, values: Array) -> Profile:
    """Measure the gap between the two main peaks of a line profile, at 1/e of their heights.

    Parameters
    ----------
    distance, values : (point,)
        The profile.

    Returns
    -------
    Profile
        Its `peaks`, their facing `edges`, and the `separation`, which is NaN if two objects are not resolved.

    References
    ----------
    Winterauer et al., Applied Spectroscopy 74 (2020), doi:10.1177/0003702820920688, figure 6.

    Examples
    --------
    >>> distance = np.linspace(0, 10, 1001)
    >>> values = np.exp(-((distance - 2) ** 2)) + np.exp(-((distance - 8) ** 2))
    >>> round(kernels.edge_separation(distance, values).separation, 2)
    4.0
    """
    distance, values = np.asarray(distance, float), np.asarray(values, float)
    filled = np.nan_to_num(values)
    found, shape = find_peaks(np.pad(filled, 1), prominence=0.05 * max(filled.max(), 1e-300))
    peaks = np.sort(found[np.argsort(-shape["prominences"])[:2]]) - 1
    edges = []
    for peak, other in zip(peaks, peaks[::-1]) if len(peaks) == 2 else ():
        path = np.arange(peak, other, 1 if other > peak else -1)
        level = values[peak] / np.e
        below = np.flatnonzero(values[path] <= level)
        if len(below):
            pair = path[[below[0], below[0] - 1]]
            edges.append(float(np.interp(level, values[pair], distance[pair])))
    resolved = len(edges) == 2 and edges[0] <= edges[1]
    return Profile(distance, values, tuple(distance[peaks].tolist()), tuple(edges) if resolved else ())


def fit_edge(position: Array, intensity: Array) -> EdgeFit:
    """Fit the width of a Gaussian point spread function to a scan across a sharp edge.

    Parameters
    ----------
    position, intensity : (point,)
        The scan. It must start and end on a flat level.

    Returns
    -------
    EdgeFit
        The `fwhm`, its standard error and the edge's `position`, in the units of the scan.

    Examples
    --------
    >>> from scipy.special import ndtr
    >>> position = np.linspace(-5, 5, 41)
    >>> round(kernels.fit_edge(position, ndtr(position)).fwhm, 2)
    2.35
    """
    position, intensity = np.asarray(position, float), np.asarray(intensity, float)
    known = np.isfinite(position) & np.isfinite(intensity)
    position, intensity = position[known], intensity[known]
    if len(np.unique(position)) < 6 or np.ptp(intensity) == 0:
        raise InputError("an edge scan needs at least 6 positions, and an intensity that changes between them")
    span = np.ptp(position)
    x, y = (position - position.min()) / span, (intensity - intensity.min()) / np.ptp(intensity)

    def residual(parameters: Array) -> Array:
        design = np.column_stack([np.ones_like(x), ndtr((x - parameters[0]) / np.exp(parameters[1]))])
        return design @ np.linalg.lstsq(design, y)[0] - y

    starts = [np.array([centre, np.log(width)]) for centre in np.linspace(0.05, 0.95, 19) for width in (0.02, 0.1)]
    start = min(starts, key=lambda start: float(np.linalg.norm(residual(start))))
    fit = least_squares(residual, start, bounds=([-1, -12], [2, 2]))
    centre, fwhm = fit.x[0], FWHM_PER_SIGMA * np.exp(fit.x[1])
    if 2 * fit.cost > 0.3 * len(y) * np.var(y) or centre - fwhm / 2 < 0 or centre + fwhm / 2 > 1:
        raise InputError("the scan does not show one whole edge; it must start and end on a flat level")
    if np.sum(np.abs(x - centre) < fwhm * 0.75) < 2:
        raise InputError("the edge is sharper than the scan's step; scan again with a smaller step")
    variance = np.linalg.pinv(fit.jac.T @ fit.jac)[1, 1] * 2 * fit.cost / (len(y) - 4)
    return EdgeFit(float(fwhm * span), float(fwhm * span * np.sqrt(variance)), float(position.min() + centre * span))
