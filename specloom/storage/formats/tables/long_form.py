"""Tables with one intensity in each row, beside its coordinates and its place on the spectral axis."""

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import (
    MOST_CHANNELS,
    Acquisition,
    Spectrum,
    Unreadable,
    give,
    spectral_axis,
)
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import coordinate_name, is_intensity, is_spectral, split_label
from specloom.storage.formats.common.raw import View
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.tables.axes import is_counter
from specloom.storage.formats.tables.parts import describe
from specloom.storage.formats.tables.positions import is_axis, name_positions
from specloom.storage.formats.tables.signals import choose_spectra, listed, pick
from specloom.storage.formats.tables.table import Table

MOST_UNORDERED_ROWS = 20_000_000
_MOST_COLUMNS = 64


def _labels(table: Table) -> list[str]:
    blank = [""] * table.numbers.shape[1]
    return next((row for row in table.headers if any(map(is_spectral, row))), [*table.headers, blank][0])


def _roles(table: Table) -> tuple[list[str], int, int, list[int]]:
    """The labels, and the columns of the axis, the intensity and the coordinates."""
    width, labels = table.numbers.shape[1], _labels(table)
    value = max((k for k in range(width) if is_intensity(labels[k])), default=width - 1)
    axis = next((k for k in range(width) if is_spectral(labels[k]) and k != value), width - 2)
    return labels, axis, value, [k for k in range(width) if k not in (axis, value)]


def _several_signals(table: Table) -> tuple[int, list[int], list[int]] | None:
    """The axis, the signals and the coordinates, if more than one column changes along each spectrum."""
    labels = _labels(table)
    axis = next((k for k, label in enumerate(labels) if is_spectral(label) and k not in table.texts), None)
    if axis is None or not 4 <= len(labels) <= _MOST_COLUMNS:
        return None
    rows = table.numbers[: min(MOST_CHANNELS, 2**22 // len(labels)), :]
    again = np.flatnonzero(rows[1:, axis] == rows[0, axis]) + 1
    if not len(again) or again[0] < 3 or not is_axis(rows[: again[0], axis]):
        return None
    first, others = rows[: again[0]], [k for k in range(len(labels)) if k != axis]
    keys = [k for k in others if (first[:, k] == first[0, k]).all() and not is_intensity(labels[k])]
    signals = [k for k in others if k not in keys and not is_counter(first[:, k]) and not is_spectral(labels[k])]
    return (axis, signals, keys) if keys and len(keys) < len(others) - 1 and signals else None


def _choose_signal(labels: list[str], signals: list[int], wanted: str | None) -> int:
    names = [labels[k] for k in signals]
    chosen = pick(names, wanted) if wanted else choose_spectra(names, None)[0]
    if len(chosen) > 1:
        raise Unreadable(f"it holds several signals ({listed(names)}); {give('dataset', 'NAME')}")
    return signals[chosen[0]]


def is_long(table: Table) -> bool:
    if _several_signals(table):
        return True
    if not 3 <= table.numbers.shape[1] <= 8 or table.numbers.shape[0] < 3:
        return False
    labels, axis, value, keys = _roles(table)
    if axis == value or axis in table.texts or value in table.texts or sum(map(is_spectral, labels)) > 1:
        return False
    if sum(map(is_intensity, labels)) > 1 or any(
        table.dialect.number(label) is not None for label in labels[-2:] if label
    ):
        return False
    rows = table.numbers[:200_000, :]
    if 0 not in table.texts and is_axis(rows[:, 0]) and (axis == 0 or not is_spectral(labels[axis])):
        return False
    if np.array_equal(rows[:, 0], np.arange(len(rows))) and not labels[0]:  # a data frame's index
        keys = keys[1:]
    repeats = np.diff(rows, axis=0) == 0
    few_keys = bool(keys) and 2 * len(np.unique(rows[:, keys], axis=0)) <= len(rows)
    return (few_keys and (is_spectral(labels[axis]) or repeats[:, keys].all(axis=1).mean() >= 0.5)) or bool(
        keys and repeats[:, axis].mean() >= 0.5
    )


def read_long(table: Table, options: Read) -> Acquisition:
    if table.numbers.shape[1] < 3:
        raise Unreadable("a table in long form needs at least three columns")
    labels, axis, value, keys = _roles(table)
    if several := _several_signals(table):
        axis, signals, keys = several
        value = _choose_signal(labels, signals, options.dataset)
    if axis == value or {axis, value} & set(table.texts):
        raise Unreadable("a table in long form needs a column of numbers for the axis, and one for the intensity")
    start = table.numbers[:1000, :][:, 0]
    if keys[:1] == [0] and len(keys) > 1 and not labels[0] and np.array_equal(start, np.arange(len(start))):
        keys = keys[1:]
    found = _in_order(table, axis, value, keys) or _in_any_order(table, axis, value, keys)
    values, channels, places, resampled = found
    units = split_label(labels[axis])[1]
    columns = [table.decoded(column, places[:, k]) for k, column in enumerate(keys)]
    names = [labels[k] for k in keys]
    if {"row", "column"} <= {name.lower() for name in names} and not {"x", "y"} & set(map(coordinate_name, names)):
        names = [{"row": "y (pixel)", "column": "x (pixel)"}.get(name.lower(), name) for name in names]
    coordinates, warnings = name_positions(columns, names, options)
    left_out = sorted(set(range(len(labels))) - {axis, value, *keys})
    metadata = describe("column", labels, axis=[axis], intensity=[value], coordinates=keys, left_out=left_out)
    coordinates |= spectral_axis(channels, units)
    return Acquisition(
        values, ("sample", "spectral"), coordinates, metadata | signal_of(labels[value]), warnings + resampled
    )


Found = tuple[View | Array, Array, Array, tuple[str, ...]]  # spectra, axis, each one's coordinates, warnings


def _in_order(table: Table, axis: int, value: int, keys: list[int]) -> Found | None:
    """Spectrum after spectrum on one axis, as instruments write them. This streams."""
    numbers, count = table.numbers, table.numbers.shape[0]
    top = numbers[: MOST_CHANNELS + 1, :]
    ends = (top[1:, keys] != top[0, keys]).any(axis=1) | (top[1:, axis] == top[0, axis])
    period = int(ends.argmax()) + 1 if ends.any() else len(top)
    channels, step, places = top[:period, axis].copy(), max(2**18 // period, 1) * period, []
    if not is_axis(channels):
        return None
    whole = count - count % period
    for start in range(0, whole, step):
        rows = numbers[start : min(start + step, whole), :].reshape(-1, period, numbers.shape[1])
        if (rows[..., axis] != channels).any() or (rows[..., keys] != rows[:, :1, keys]).any():
            return None
        places.append(rows[:, 0, keys])
    if whole < count:
        if np.array_equal(numbers[whole:, :][:, axis], channels[: count - whole]):
            raise Unreadable(f"it is truncated: its last spectrum has {count - whole} of {period} channels")
        return None

    def compute(some: slice, part: slice) -> Array:
        out = np.empty((some.stop - some.start) * period)
        for start in range(0, len(out), step):
            first = some.start * period + start
            out[start : start + step] = numbers[first : min(first + step, some.stop * period), :][:, value]
        return out.reshape(-1, period)[:, part]

    return View((count // period, period), numbers.dtype, compute), channels, np.vstack(places), ()


def _in_any_order(table: Table, axis: int, value: int, keys: list[int]) -> Found:
    if table.numbers.shape[0] > MOST_UNORDERED_ROWS:
        raise Unreadable(
            f"it has over {MOST_UNORDERED_ROWS:,} rows in long form, so they must come spectrum by spectrum"
        )
    rows = table.numbers[:, :]
    if not np.isfinite(rows[:, [axis, *keys]]).all():
        raise Unreadable("some of its rows lack a coordinate, or their place on the spectral axis")
    _, first, spectrum = np.unique(rows[:, keys], axis=0, return_index=True, return_inverse=True)
    spectrum = np.argsort(np.argsort(first))[spectrum.ravel()]  # numbered as they first appear
    places, (channels, channel) = rows[np.sort(first)][:, keys], np.unique(rows[:, axis], return_inverse=True)
    if len(np.unique(spectrum * len(channels) + channel)) < len(rows):
        raise Unreadable("some of its rows have the same coordinates and the same place on the spectral axis")
    if len(places) * len(channels) <= 1.5 * len(rows):
        values = np.full((len(places), len(channels)), np.nan)
        values[spectrum, channel] = rows[:, value]
        return values, channels, places, ()
    groups = np.split(rows[np.argsort(spectrum, kind="stable")], np.cumsum(np.bincount(spectrum))[:-1])
    series = series_of(Spectrum(f"spectrum {k + 1}", group[:, axis], group[:, value]) for k, group in enumerate(groups))
    return series.values, series.coordinates["spectral"].values, places, series.warnings
