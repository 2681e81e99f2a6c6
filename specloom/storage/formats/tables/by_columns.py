"""Tables with a spectrum in each column."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.formats.common.acquisition import (
    Acquisition,
    Spectrum,
    Unreadable,
    give,
    per_sample,
    spectral_axis,
)
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import is_intensity, is_spectral, split_label, standard_units
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.tables.axes import detectors, is_counter, is_same_axis, is_smooth, laser_between
from specloom.storage.formats.tables.parts import Top, describe, part
from specloom.storage.formats.tables.positions import is_axis
from specloom.storage.formats.tables.signals import choose_spectra
from specloom.storage.formats.tables.table import Table

_MOST_AXES = 4  # columns at the left that may be one axis in several units


def read_columns(table: Table, top: Top | None, labels: list[str], options: Read) -> Acquisition:
    width, skip = table.numbers.shape[1], top.rows if top and top.columns.start else 0
    axes = [k for k, label in enumerate(labels) if is_spectral(label) and k not in table.texts]
    if len(axes) > 1 and axes == list(range(0, width - 1, 2)):
        pairs = series_of(_pair(table, k, labels) for k in axes)
        roles = describe("column", labels, axis=axes, spectra=[k + 1 for k in axes])
        return replace(pairs, metadata=pairs.metadata | roles | signal_of(labels[1]))
    axes = _axis_columns(table, labels, axes, skip)
    coordinates = {}
    metadata: dict[str, Any] = {}
    if axes:
        column, units, metadata = _best_axis(table, labels, axes, skip)
        coordinates = spectral_axis(_checked(table.column(column)[skip:]), units)
    while (
        width - 1 in table.texts and width > len(axes) + 1 and len(table.texts[width - 1]) < table.numbers.shape[0] / 2
    ):
        width -= 1  # remarks
    # What stands before the axis is a spectrum only if it is named, and does not run one way as a row number does.
    others = [
        k
        for k in range(width)
        if k not in axes
        and (k > min(axes, default=-1) or (labels[k] and k not in table.texts and not is_axis(table.column(k))))
    ]
    if not others:
        raise Unreadable("it has a spectral axis, and no column of intensities")
    chosen, warnings = choose_spectra([labels[k] for k in others], options.dataset)
    spectra = [others[k] for k in chosen]
    numbered = top is not None and list(range(table.numbers.shape[1])[top.columns]) == spectra
    if top and numbered:
        coordinates["coordinate"] = per_sample(top.values)
    names = [labels[k] for k in spectra]
    if (not numbered or len(table.headers) > 1 or table.dialect.number(labels[-1]) is None) and any(
        name and not is_intensity(name) for name in names
    ):
        coordinates["name"] = per_sample(names)
    left_out = sorted(set(range(table.numbers.shape[1])) - {*spectra, *([column] if axes else [])})
    metadata |= describe("column", labels, axis=[column] if axes else [], spectra=spectra, left_out=left_out)
    metadata |= next(filter(None, (signal_of(row[spectra[0]]) for row in table.headers)), {})
    values = part(table, np.arange(skip, table.numbers.shape[0]), np.array(spectra))
    return Acquisition(values, ("spectral", "sample"), coordinates, metadata, warnings)


def _axis_columns(table: Table, labels: list[str], named: list[int], skip: int) -> list[int]:
    """Those that are `named` as an axis, or else the first; and any just after them that are an axis too."""
    first = named[0] if named else 0
    values, width = table.column(first)[skip:], table.numbers.shape[1]
    if not named and not detectors(values):
        return []
    found = [first, *(k for k in named[1:_MOST_AXES] if is_axis(table.column(k)[skip:]))]
    for k in range(first + 1, min(first + _MOST_AXES, width - 1)):
        other = table.column(k)[skip:]
        is_repeat = is_smooth(other) and (is_counter(values) or is_counter(other) or is_same_axis(values, other))
        if k not in found and not (is_repeat and not is_intensity(labels[k])):
            break
        found += [k] * (k not in found)
    return sorted(found)


def _best_axis(table: Table, labels: list[str], axes: list[int], skip: int) -> tuple[int, str, dict[str, float]]:
    """The Raman shift if there is one, or else the first that is no row number. Also its units, and the laser."""
    values = {k: table.column(k)[skip:] for k in axes}
    for wavelengths, shifts in permutations(axes, 2):
        if laser := laser_between(values[wavelengths], values[shifts]):
            return shifts, "1/cm", {"laser_nm": round(laser, 1)}
    column = min(
        axes, key=lambda k: (is_counter(values[k]), "shift" not in labels[k].lower(), not is_spectral(labels[k]))
    )
    stated = (standard_units(row[column].strip("[]()")) for row in table.headers)
    return column, split_label(labels[column])[1] or next((u for u in stated if u in ("1/cm", "nm", "eV")), ""), {}


def _checked(axis: np.ndarray) -> np.ndarray:
    if not np.isfinite(axis).all():
        raise Unreadable("its spectral axis has an empty cell")
    if not detectors(axis) and len(np.unique(axis)) < 0.8 * len(axis):
        raise Unreadable(
            f"its spectral axis repeats, so several spectra follow each other. If a column tells them apart, "
            f"{give('layout', 'long')}"
        )
    return axis


def _pair(table: Table, column: int, labels: list[str]) -> Spectrum:
    """Its name is above its intensities, or else above the two columns."""
    axis, values, name = table.column(column), table.column(column + 1).astype(float), labels[column + 1]
    if is_intensity(name) or signal_of(name):
        name = next((row[column] for row in table.headers if row[column] and not row[column + 1]), name)
    return Spectrum(name, axis[np.isfinite(axis)], values[np.isfinite(axis)], split_label(labels[column])[1])
