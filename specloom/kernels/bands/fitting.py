"""One band, or a few that overlap, in every spectrum of an array."""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.bands import pooling
from specloom.kernels.bands.order import ORDERS, choose_order
from specloom.kernels.bands.window import SHAPES, fewest_channels, fit_window
from specloom.kernels.jit import Array


@dataclass(frozen=True)
class BandFit:
    """Each array is (spectrum, line), and NaN where that line is absent."""

    position: Array
    fwhm: Array
    height: Array
    area: Array
    position_std: Array
    fwhm_std: Array
    height_std: Array
    area_std: Array
    order: int


def fit_band(
    axis: Array, spectra: Array, lines: int = 1, shape: str = "lorentzian", order: int | None = None
) -> BandFit:
    """Fit a band and its background to each spectrum, with no starting values.

    Parameters
    ----------
    axis : (channel,)
        The band's window, ascending.
    spectra : (spectrum, channel)
        With their background. NaN is a channel that was not measured.
    lines
        How many overlapping lines the window holds.
    shape
        lorentzian, gaussian or voigt (pseudo-Voigt).
    order
        Of the polynomial background. By default the lowest, from 1 to 3, that suits the spectra.

    Returns
    -------
    BandFit
        The `position`, `fwhm`, `height` and `area` (spectrum, line), each with a `_std` that allows for shot noise,
        and the `order`. Lines ascend, and are NaN where they are absent.

    Examples
    --------
    >>> axis = np.arange(480.0, 560)
    >>> silicon = np.random.default_rng(0).poisson(100 + 5000 / (1 + ((axis - 520.7) / 2) ** 2), (50, 80))
    >>> fit = kernels.fit_band(axis, silicon)
    >>> print(fit.position.mean().round(1), fit.fwhm.mean().round(1))
    520.7 4.0
    """
    axis, spectra = np.asarray(axis, float), np.atleast_2d(spectra)
    if shape not in SHAPES:
        raise ValueError(f"there is no shape {shape!r}; choose {', '.join(SHAPES)}")
    if spectra.shape[1:] != axis.shape or (np.diff(axis) < 0).any():
        raise ValueError("the axis must ascend, and have a value for each channel of the spectra")
    orders = [k for k in (ORDERS if order is None else [order]) if fewest_channels(lines, shape, k) <= len(axis)]
    if not orders:
        raise ValueError(f"{len(axis)} channels are too few for this fit")
    ranges, sample = np.tile(axis[[0, -1]], (lines, 1)), spectra[:: -(-len(spectra) // pooling.SAMPLE) or 1]
    order = choose_order(axis, sample, tried := {k: fit_window(axis, sample, ranges, shape, k) for k in orders})
    fit = fit_window(axis, spectra, ranges, shape, order, pooling.benefit_of_doubt(tried[order]))
    fit = pooling.in_order(fit, ranges, pooling.usual_positions(fit) if lines > 1 else None)
    errors = pooling.standard_errors(pooling.covariances(fit, pooling.pooled_gain(fit)))
    return BandFit(*fit.values.transpose(1, 0, 2), *errors.transpose(1, 0, 2), order=order)  # type: ignore[misc]
