"""Spectra with axes of their own, gathered as a series on one axis."""

from collections.abc import Iterable

import numpy as np

from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition, Spectrum, Unreadable, per_sample, spectral_axis
from specloom.storage.formats.common.raw import RawArray, Spool, View


def series_of(spectra: Iterable[Spectrum]) -> Acquisition:
    """Gather spectra on the first one's axis, extended by the others' where they reach further. The rest is NaN."""
    names: list[str] = []
    places: list[tuple[int, int, int]] = []  # in the spool: each one's axis, its values, and their length
    spool, axis, previous = Spool(1), np.zeros(0), np.zeros(0)
    low, high, units, own_at = -np.inf, np.inf, "", 0
    for spectrum in spectra:
        order = np.argsort(spectrum.axis, kind="stable")
        own = spectrum.axis[order]
        if not len(own) or not np.isfinite(own).all():
            raise Unreadable(f"the axis of {spectrum.name} is empty, or holds values that are not numbers")
        if units and spectrum.units and spectrum.units != units:
            raise Unreadable(f"{spectrum.name} has its axis in {spectrum.units}, and those before it in {units}")
        low, high, units = max(low, own[0]), min(high, own[-1]), units or spectrum.units
        if not np.array_equal(own, previous):
            axis, previous, own_at = _extended(axis, own), own, spool.count
            spool.add(own)
        places.append((own_at, spool.count, len(own)))
        spool.add(spectrum.values[order])
        names.append(spectrum.name)
    if not names:
        raise Unreadable("it holds no spectrum")
    coordinates, numbers = spectral_axis(axis, units) | {"name": per_sample(names)}, spool.array()
    if own_at == 0:  # all have one axis
        rows = RawArray(spool.file, 8 * len(axis), (len(names), len(axis)), numbers.dtype)
        return Acquisition(rows, ("sample", "spectral"), coordinates)

    def stored(start: int, size: int) -> Array:
        return numbers[start : start + size, :].ravel()

    def compute(some: slice, part: slice) -> Array:
        pairs = ((stored(at, size), stored(values_at, size)) for at, values_at, size in places[some])
        return np.array([np.interp(axis[part], own, values, np.nan, np.nan) for own, values in pairs])

    resampled = sum(not np.isin(stored(at, size), axis).all() for at, _, size in places)
    moved = f"{resampled} spectra were" if resampled > 1 else "1 spectrum was"
    warnings = (f"{moved} resampled onto the axis of {names[0]}.",) if resampled else ()
    metadata = {"shared_range": [float(low), float(high)]} if low > axis[0] or high < axis[-1] else {}
    values = View((len(names), len(axis)), numbers.dtype, compute)
    return Acquisition(values, ("sample", "spectral"), coordinates, metadata, warnings)


def _extended(axis: Array, own: Array) -> Array:
    """With those of `own` that lie beyond its ends, or in its gaps. A small change of calibration adds none."""
    if not len(axis):
        return own
    step = max(float(np.median(np.diff(values))) if len(values) > 1 else 0.0 for values in (axis, own))
    edges, above = np.r_[-np.inf, axis, np.inf], np.searchsorted(axis, own) + 1
    below, beyond = edges[above - 1], edges[above]
    is_new = (np.minimum(own - below, beyond - own) > step / 2) & (beyond - below > 4 * step)
    return np.sort(np.r_[axis, own[is_new]])
