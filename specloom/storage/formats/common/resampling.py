"""Spectra with axes of their own, gathered as a series on one axis."""

from collections.abc import Iterable

import numpy as np

from specloom.storage.formats.common.acquisition import Acquisition, Spectrum, Unreadable, per_sample, spectral_axis
from specloom.storage.formats.common.raw import Spool, View


def series_of(spectra: Iterable[Spectrum]) -> Acquisition:
    """Gather spectra as a series, on the part of the first one's axis that all of them cover."""
    names: list[str] = []
    low, high, units, resampled = -np.inf, np.inf, "", 0
    for spectrum in spectra:
        order = np.argsort(spectrum.axis, kind="stable")
        own, values = spectrum.axis[order], spectrum.values[order]
        if not len(own) or not np.isfinite(own).all():
            raise Unreadable(f"the axis of {spectrum.name} is empty, or holds values that are not numbers")
        if not names:
            axis, spool = own, Spool(len(own))
        if units and spectrum.units and spectrum.units != units:
            raise Unreadable(f"{spectrum.name} has its axis in {spectrum.units}, and those before it in {units}")
        low, high, units = max(low, own[0]), min(high, own[-1]), units or spectrum.units
        if not np.array_equal(own, axis):
            values, resampled = np.interp(axis, own, values), resampled + 1
        if np.count_nonzero((axis >= low) & (axis <= high)) < min(2, len(axis)):
            raise Unreadable(f"{spectrum.name} covers {own[0]:g} to {own[-1]:g}, outside what those before it share")
        spool.add(values)
        names.append(spectrum.name)
    if not names:
        raise Unreadable("it holds no spectrum")
    first, last, rows = int(np.searchsorted(axis, low)), int(np.searchsorted(axis, high, "right")), spool.array()
    shared = View((len(names), last - first), rows.dtype, lambda some, part: rows[some, :][:, first:last][:, part])
    warning = f"{resampled} spectra were resampled onto the axis of {names[0]}, from {low:g} to {high:g}."
    coordinates = spectral_axis(axis[first:last], units) | {"name": per_sample(names)}
    return Acquisition(shared, ("sample", "spectral"), coordinates, warnings=(warning,) if resampled else ())
