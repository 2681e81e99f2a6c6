"""Tables with a spectrum in each row, or in each column."""

import re
from dataclasses import dataclass

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import (
    Acquisition,
    Spectrum,
    Unreadable,
    give,
    per_sample,
    spectral_axis,
)
from specloom.storage.formats.common.labels import (
    coordinate_name,
    is_intensity,
    is_spectral,
    split_label,
    standard_units,
)
from specloom.storage.formats.common.raw import View
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.tables.positions import is_axis, name_positions
from specloom.storage.formats.tables.table import Table

_AFFIXED = re.compile(r"(\D*?)(-?\d+(?:[.,]\d+)?)(\D*|\s*cm-1|\s*1/cm)")
_SPECTRAL_IN_CORNER = re.compile(r"(?:wave ?length|wave ?number|shift)s? ?[(\[]([^)\]]+)", re.IGNORECASE)
_SAMPLE_NAMES = {"x", "y", "z", "time", "name", "id", "label", "index", "depth", "temperature", "spectrum", "file"}


@dataclass(frozen=True)
class _Top:
    """Numbers along the top of a table: the spectral axis, or else a coordinate of the spectra below them."""

    values: Array
    columns: slice
    labels: list[str]  # of every column
    rows: int = 0  # how many rows of the matrix it takes up
    units: str = ""


def read_wide(table: Table, options: Read) -> Acquisition:
    width = table.numbers.shape[1]
    labels = next((row for row in table.headers if any(map(is_spectral, row))), [*table.headers, [""] * width][0])
    top = _top_of(table, labels, options)
    left = table.column(0)[top.rows if top else 0 :]
    layout = options.layout if options.layout != "auto" else _choose_layout(table, top, left, labels)
    return _by_rows(table, top, labels, options) if layout == "rows" else _by_columns(table, top, labels, options)


def _top_of(table: Table, labels: list[str], options: Read) -> _Top | None:
    for header in reversed(table.headers):
        numbers = np.array([table.dialect.number(cell) for cell in header], float)  # text becomes NaN
        units = ""
        if np.isfinite(numbers).sum() < 2 and not any(map(is_spectral, header[:1])):  # such as X400 or `400 nm`
            matches = [_AFFIXED.fullmatch(cell) for cell in header]
            found = [match for match in matches if match]
            if (
                len(found) >= 8
                and len({(match[1], match[3]) for match in found}) == 1
                and float(found[0][2].replace(",", ".")) > 1
            ):
                numbers = np.array([float(match[2].replace(",", ".")) if match else np.nan for match in matches])
                units = standard_units(found[0][3])
        known = np.flatnonzero(np.isfinite(numbers)).tolist()
        if len(known) >= 2 and len(known) == known[-1] - known[0] + 1 and 2 * len(known) >= len(header):
            return _Top(numbers[known], slice(known[0], known[-1] + 1), header, units=units)
    if any(labels) or options.axis or table.numbers.shape[0] < 2:
        return None
    first = table.numbers[:1, :][0]
    start = next(k for k in range(len(first) + 1) if k not in table.texts)
    if not start and len(first) > 1 and (first[0] == 0 or not is_axis(first)):
        start = 1  # the corner
    stop = min((k for k in table.texts if k > start), default=len(first))
    if (stop - start < 8 and options.layout != "rows") or not is_axis(first[start:stop]):
        return None
    names = [str(table.decoded(k, first[k : k + 1])[0]) if k in table.texts else "" for k in range(len(first))]
    return _Top(first[start:stop], slice(start, stop), names, rows=1)


def _choose_layout(table: Table, top: _Top | None, left: Array, labels: list[str]) -> str:
    across, down = top is not None and is_axis(top.values), is_axis(left)
    corner = (top.labels if top else labels)[0]
    if top is None and any(map(is_spectral, labels)):
        return "columns"
    if top is not None and across and (not down or top.columns.start > 1):
        return "rows"
    if down and (not across or is_spectral(corner)):
        if top is None and table.numbers.shape[1] > 8 and coordinate_name(corner) in _SAMPLE_NAMES - {"x"}:
            raise Unreadable(f"it has no spectral axis; {give('layout', 'rows')} and --axis")
        return "columns"
    if top is None or not across:
        raise Unreadable(
            "neither its first row nor its first column is a spectral axis; "
            f"{give('layout', 'rows')}, or columns, and --axis if the axis is in another file"
        )
    if coordinate_name(corner) in _SAMPLE_NAMES or any(key.startswith("AxisType") for key in table.metadata):
        return "rows"
    # A time or a count starts at 0 or 1, whereas a spectral axis is long and does not.
    plausible = [len(v) >= 16 and np.abs(v).max() > 20 and min(abs(v[0]), abs(v[-1])) > 1 for v in (top.values, left)]
    if plausible[0] != plausible[1]:
        return "rows" if plausible[0] else "columns"
    if max(len(left), len(top.values)) >= 256 and min(len(left), len(top.values)) < 100 and all(plausible):
        return "rows" if len(top.values) > len(left) else "columns"
    raise Unreadable(
        f"its first row and its first column could each be the spectral axis; {give('layout', 'rows')}, or columns"
    )


def _part(table: Table, first_row: int, columns: slice) -> View:
    if text := [k for k in table.texts if columns.start <= k < columns.stop]:
        raise Unreadable(f"column {text[0] + 1} holds text ({table.texts[text[0]][0][:40]!r}) among the spectra")
    numbers = table.numbers

    def compute(rows: slice, some: slice) -> Array:
        rows = slice(rows.start + first_row, rows.stop + first_row)
        some = slice(some.start + columns.start, some.stop + columns.start)
        return numbers[rows, :][:, some] if 2 * (some.stop - some.start) > numbers.shape[1] else numbers[rows, some]

    return View((numbers.shape[0] - first_row, columns.stop - columns.start), numbers.dtype, compute)


def _by_rows(table: Table, top: _Top | None, labels: list[str], options: Read) -> Acquisition:
    width = table.numbers.shape[1]
    if top is None:
        named = (k for k in range(width) if k not in table.texts and coordinate_name(labels[k]) not in _SAMPLE_NAMES)
        top = _Top(np.zeros(0), slice(len(options.columns) or next(named, width), width), labels)
    others = [k for k in range(width) if not top.columns.start <= k < top.columns.stop]
    if len(others) > 64:
        raise Unreadable(f"only {width - len(others)} of its {width} columns are headed by a number")
    columns, names = [table.column(k)[top.rows :] for k in others], [top.labels[k] for k in others]
    if len(names) > 1 and any(names[:-1]) and others[-1] < top.columns.start and others[-1] not in table.texts:
        is_blank = table.dialect.number(names[-1]) is not None
        if is_blank or re.search(r"\d[.,]\d", names[-1]):
            raise Unreadable(f"column {others[-1] + 1} is headed {names[-1]!r}, which is neither a name nor a position")
    units = top.units or next((split_label(name)[1] for name in names if is_spectral(name)), "")
    if not units and names and (corner := _SPECTRAL_IN_CORNER.search(names[0])):
        units, names[0] = standard_units(corner[1]), ""
    names = ["" if is_spectral(name) else name for name in names]
    coordinates, warnings = name_positions(columns, _labspec_names(table, names), options)
    coordinates |= spectral_axis(top.values, units) if len(top.values) else {}
    return Acquisition(_part(table, top.rows, top.columns), ("sample", "spectral"), coordinates, {}, warnings)


def _labspec_names(table: Table, names: list[str]) -> list[str]:
    """LabSpec names its columns in `#AxisType[2]=X` lines, the last column first. Axes 0 and 1 are the spectrum's."""
    stated = [
        (table.metadata.get(f"AxisType[{k}]"), table.metadata.get(f"AxisUnit[{k}]", ""))
        for k in range(1 + len(names), 1, -1)
    ]
    return [name or (f"{kind} ({units})" if kind else "") for name, (kind, units) in zip(names, stated)]


def _by_columns(table: Table, top: _Top | None, labels: list[str], options: Read) -> Acquisition:
    width, skip = table.numbers.shape[1], top.rows if top and top.columns.start else 0
    axes = [k for k, label in enumerate(labels) if is_spectral(label) and k not in table.texts]
    if len(axes) > 1 and axes == list(range(0, width - 1, 2)):
        return series_of(_pair(table, k, labels) for k in axes)
    column = next((k for k in axes if "shift" in labels[k].lower()), axes[0] if axes else 0)
    axis, coordinates = table.column(column)[skip:], {}
    if axes or is_axis(axis):
        if not np.isfinite(axis.astype(float)).all():
            raise Unreadable("its spectral axis has an empty cell")
        stated = (standard_units(row[column]) for row in table.headers)
        units = split_label(labels[column])[1] or next((u for u in stated if u in ("1/cm", "nm", "eV")), "")
        coordinates = spectral_axis(axis, units)
        while column + 2 < width and column + 1 in axes and is_axis(table.column(column + 1)):
            column += 1  # the same axis in other units
    else:
        column = -1
    while width - 1 in table.texts and width > column + 2 and len(table.texts[width - 1]) < len(axis) / 2:
        width -= 1  # remarks
    before = [
        k
        for k in range(max(column, 0))
        if labels[k] and k not in axes and k not in table.texts and not is_axis(table.column(k))
    ]
    if before:  # the axis stands among the spectra
        others = [k for k in range(width) if k not in axes and labels[k]]
        return series_of(Spectrum(labels[k], axis, table.column(k)[skip:].astype(float), units) for k in others)
    spectra = slice(column + 1, width)
    numbered = top is not None and top.columns == spectra
    if top and numbered:
        coordinates["coordinate"] = per_sample(top.values)
    if (not numbered or len(table.headers) > 1 or table.dialect.number(labels[-1]) is None) and any(
        label and not is_intensity(label) for label in labels[spectra]
    ):
        coordinates["name"] = per_sample(labels[spectra])
    return Acquisition(_part(table, skip, spectra), ("spectral", "sample"), coordinates)


def _pair(table: Table, column: int, labels: list[str]) -> Spectrum:
    axis, values = table.column(column), table.column(column + 1).astype(float)
    return Spectrum(
        labels[column + 1], axis[np.isfinite(axis)], values[np.isfinite(axis)], split_label(labels[column])[1]
    )
