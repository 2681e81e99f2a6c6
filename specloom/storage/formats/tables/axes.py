"""Whether numbers look like a spectral axis, and which of several is the one to use."""

import itertools

import numpy as np

from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Unreadable, give
from specloom.storage.formats.tables.positions import is_axis

SHORTEST = 16  # values. In fewer, a smooth run may be chance
_MOST_DETECTORS = 4
_ROUNDING = 0.01  # of its span: how far a column that was computed from another may be from the formula
_LASERS_NM = (150, 2500)
# The lowest and highest that an instrument gives. Anti-Stokes shifts and binding energies may be negative.
_RANGES = {"nm": (1e-3, 1e7), "um": (1e-3, 1e4), "1/cm": (-5e3, 1e6)}


def is_counter(values: Array) -> bool:
    """Whether they only number the rows or the pixels."""
    return values.dtype.kind == "f" and len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_smooth(values: Array) -> bool:
    """Whether nearly all steps are alike. A spectrum or a picture may rise all along, but not so evenly."""
    if len(values) < SHORTEST or not is_axis(values):
        return False
    steps = np.abs(np.diff(values))
    return bool(np.quantile(np.abs(np.diff(steps)), 0.8) <= 0.2 * np.median(steps))


def detectors(values: Array) -> int:
    """1 for an axis; more if a few axes follow each other, each overlapping the last a little; 0 for anything else."""
    if is_axis(values):
        return 1
    if values.dtype.kind != "f" or len(values) < SHORTEST or not np.isfinite(values).all():
        return 0
    values = values * np.sign(values[-1] - values[0])
    runs = np.split(values, np.flatnonzero(np.diff(values) < 0) + 1)
    overlap_little = (a[-1] - b[0] < min(np.ptp(a), np.ptp(b)) / 2 for a, b in itertools.pairwise(runs))
    return len(runs) if len(runs) <= _MOST_DETECTORS and all(map(is_axis, runs)) and all(overlap_little) else 0


def laser_between(wavelengths: Array, shifts: Array) -> float | None:
    """The laser in nm, if the second are the Raman shifts of the first."""
    if not (is_axis(wavelengths) and is_axis(shifts) and wavelengths.min() > 0):
        return None
    absolute = shifts + 1e7 / wavelengths
    laser = 1e7 / max(float(np.median(absolute)), 1e-300)
    return laser if np.ptp(absolute) < _ROUNDING * np.ptp(shifts) and _LASERS_NM[0] < laser < _LASERS_NM[1] else None


def is_same_axis(axis: Array, other: Array) -> bool:
    """Whether `other` is this axis in other units: a multiple of it or of its inverse, plus a constant."""
    if not (is_smooth(axis) and is_axis(other)):
        return False
    for form in (axis, 1 / axis) if axis.min() > 0 else (axis,):
        if np.abs(np.polynomial.Polynomial.fit(form, other, 1)(form) - other).max() < 0.1 * _ROUNDING * np.ptp(other):
            return True
    return False


def check_is_no_picture(axis: Array, beside: Array, spectra: int) -> None:
    """For a bare matrix, whose first line was taken as the axis. `beside` is its second."""
    resembles = not is_smooth(axis) and np.median(np.abs(axis - beside)) < 0.2 * np.ptp(axis)
    if spectra >= SHORTEST and (resembles or (is_counter(axis) and min(spectra, len(axis)) >= 4 * SHORTEST)):
        raise Unreadable(
            "it has no names and no spectral axis, so it may be a camera's picture. If it does hold spectra, "
            f"{give('layout', 'columns')}, or rows"
        )


def doubts_about(axis: Array, units: str) -> tuple[str, ...]:
    """The test of a whole reading: is what it took for the axis plausible for its units?"""
    low, high = _RANGES.get(units, (-np.inf, np.inf))
    check = f"`specloom info` says what each column was taken for; {give('layout', 'rows')}, or columns, to change it"
    if is_counter(axis) and len(axis) >= SHORTEST:
        return (f"The spectral axis only counts the channels. {check}.",)
    if axis.min() < low or axis.max() > high:
        return (
            f"The spectral axis runs from {axis.min():g} to {axis.max():g} {units}, which is not plausible. {check}.",
        )
    if detectors(axis) > 1:
        return (
            "The ranges of the detectors overlap. Their channels are interleaved there, so a step looks like noise.",
        )
    return ()
