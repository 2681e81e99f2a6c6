"""The order of the background that the spectra of an acquisition need.

A bend in the background can also patch a band that is not quite of the shape that was fitted, and then biases it.
So a higher order must also gain away from the lines' tops, beside wings that are free to take any shape.
"""

import numpy as np

from specloom.kernels.bands.window import WindowFit, polynomials
from specloom.kernels.jit import Array

ORDERS = (1, 2, 3)  # that are tried
# What a further curve must gain in each spectrum, as a chi-square beyond the 1 that noise gives it. Leaving out a curve
# that gains this much biases a width by about half its standard error.
_WORTH_A_CURVE = 0.3
_CORE = 2.0  # half widths. Beyond this, the free wings describe a lopsided band at any height
_BEYOND_CHANCE, _CONFIRMED = 3.0, 1.5  # standard errors. The wings only confirm a gain that is already clear
_LOUDEST = 12.0  # the most that one spectrum counts for, unless there are very few


def choose_order(axis: Array, spectra: Array, fits: dict[int, WindowFit]) -> int:
    """The lowest order that no higher one clearly improves on. `fits` are of these `spectra`, by order."""
    if len(fits) == 1 or not len(spectra):
        return min(fits)
    lines = fits[max(fits)].values
    away = 2 * (axis - lines[:, 0, :, None]) / lines[:, 1, :, None]  # (spectrum, line, channel), in half widths
    known, shapes = np.isfinite(spectra) & ~(np.abs(away) < _CORE).any(axis=1), _wings(away)
    curves = np.broadcast_to(polynomials(axis, max(fits)), (len(spectra), max(fits) + 1, len(axis)))
    values = np.where(known, spectra.astype(float), 0)
    left = {k: _misfits(np.hstack([shapes, curves[:, : k + 1]]) * known[:, None], values) for k in fits}

    def is_improved(low: int, high: int) -> bool:
        simple, flexible = fits[low], fits[high]
        overall = flexible.freedom * np.log(simple.variance * simple.freedom / (flexible.variance * flexible.freedom))
        freedom = known.sum(axis=1) - shapes.any(axis=2).sum(axis=1) - high - 1
        in_wings = (freedom * np.log(left[low] / left[high]))[freedom > 2]
        is_worth = _surplus(overall[np.isfinite(overall)], high - low, _BEYOND_CHANCE) > _WORTH_A_CURVE
        return is_worth and _surplus(in_wings, high - low, _CONFIRMED) > 0

    return next(low for low in sorted(fits) if not any(is_improved(low, high) for high in fits if high > low))


def _surplus(gains: Array, curves: int, errors: float) -> float:
    """The mean gain in chi-square, less what so many more `curves` gain from noise, and so many standard `errors`."""
    count = max(len(gains), 1)
    return float(np.clip(gains, 0, _LOUDEST + 20 / count).sum() / count - curves - errors * np.sqrt(2 * curves / count))


def _wings(away: Array) -> Array:
    """(spectrum, shape, channel): even and odd curves around each line, and zero for those that are absent."""
    line, bell = 1 / (1 + away**2), np.exp2(-(away**2))
    return np.nan_to_num(np.hstack([line, line**2, bell, away * line**2, away * bell]))


def _misfits(curves: Array, spectra: Array) -> Array:
    """The sum of squares that its own `curves` leave of each spectrum. It is never less than rounding."""
    fitted = (spectra[:, None] @ np.linalg.pinv(curves, 1e-9) @ curves)[:, 0]
    return ((spectra - fitted) ** 2).sum(axis=1) + 1e-12 * (spectra**2).sum(axis=1) + 1e-300
