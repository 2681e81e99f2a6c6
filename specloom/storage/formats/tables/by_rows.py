"""Tables with a spectrum in each row."""

import re

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, spectral_axis
from specloom.storage.formats.common.labels import coordinate_name, is_spectral, is_worded, split_label, standard_units
from specloom.storage.formats.tables.axes import is_same_axis, laser_between
from specloom.storage.formats.tables.parts import Top, describe, part
from specloom.storage.formats.tables.positions import is_axis, name_positions
from specloom.storage.formats.tables.signals import choose_spectra
from specloom.storage.formats.tables.table import Table

_SPECTRAL_IN_CORNER = re.compile(r"(?:wave ?length|wave ?number|shift)s? ?[(\[]([^)\]]+)", re.IGNORECASE)
SAMPLE_NAMES = {"x", "y", "z", "time", "name", "id", "label", "index", "depth", "temperature", "spectrum", "file"}
_SECOND_AXES = 3  # rows below the axis that may repeat it in other units


def read_rows(table: Table, top: Top | None, labels: list[str], options: Read) -> Acquisition:
    width = table.numbers.shape[1]
    if top is None:
        named = (k for k in range(width) if k not in table.texts and coordinate_name(labels[k]) not in SAMPLE_NAMES)
        top = Top(np.zeros(0), slice(len(options.columns) or next(named, width), width), labels)
    others = [k for k in range(width) if not top.columns.start <= k < top.columns.stop]
    if len(others) > 64:
        raise Unreadable(f"only {width - len(others)} of its {width} columns are headed by a number")
    columns, names = [table.column(k) for k in others], [top.labels[k] for k in others]
    if any(names[: max(last := top.columns.start - 1, 0)]) and last not in table.texts:  # it may be the first channel
        is_blank = table.dialect.number(name := names[last]) is not None
        if is_blank or (re.search(r"\d[.,]\d", name) and not is_worded(name.split()[-1])):
            raise Unreadable(f"column {last + 1} is headed {name!r}, which is neither a name nor a position")
    units = top.units or next((split_label(name)[1] for name in names if is_spectral(name)), "")
    if not units and names and (corner := _SPECTRAL_IN_CORNER.search(names[0])):
        units, names[0] = standard_units(corner[1]), ""
    names = ["" if is_spectral(name) else name for name in names]

    row_names = next((column.tolist() for column in columns if column.dtype.kind == "U"), [""] * table.numbers.shape[0])
    rows, second_axes = _without_axes(table, top, row_names)
    axis, laser = top.values, {}
    for shifts in second_axes:
        if found := laser_between(top.values, shifts):
            axis, units, laser = shifts, "1/cm", {"laser_nm": round(found, 1)}
    chosen, doubts = choose_spectra([row_names[k] for k in rows], options.dataset) if any(row_names) else (..., ())
    left_out = np.setdiff1d(np.arange(top.rows, len(row_names)), rows := rows[chosen]).tolist()
    coordinates, warnings = name_positions([column[rows] for column in columns], _labspec_names(table, names), options)
    roles = describe("column", [*top.labels], coordinates=others)
    roles |= describe(
        "row", row_names, axis="along the top" * bool(len(axis)), spectra=rows.tolist(), left_out=left_out
    )
    coordinates |= spectral_axis(axis, units) if len(axis) else {}
    values = part(table, rows, np.arange(width)[top.columns])
    return Acquisition(values, ("sample", "spectral"), coordinates, roles | laser, warnings + doubts)


def _without_axes(table: Table, top: Top, names: list[str]) -> tuple[Array, list[Array]]:
    """The rows that do not repeat the axis, as some files do before each site. Also the axis in any other units."""
    rows, axis = np.arange(top.rows, len(names)), top.values
    if len(axis) < 3:
        return rows, []

    def values(row: int) -> Array:
        return table.numbers[row : row + 1, :][0, top.columns]

    first = [row for row in rows[:_SECOND_AXES].tolist() if is_same_axis(axis, values(row))]
    second = [row for row in first if is_spectral(names[row]) or re.search("wave|shift|pixel", names[row], re.I)]
    second = second or [row for row in first[:1] if row == top.rows and _is_inverse(axis, values(row))]
    near = 0.02 * np.ptp(axis)
    ends = [np.abs(table.column(top.columns.start + k)[rows] - axis[k]) < near for k in (0, len(axis) - 1)]
    repeats = [row for row in rows[ends[0] & ends[1]].tolist() if is_axis(values(row))]
    repeats = [row for row in repeats if np.abs(values(row) - axis).max() < near]
    if moved := [row for row in repeats if np.abs(values(row) - axis).max() > 0.1 * np.ptp(axis) / len(axis)]:
        raise Unreadable(f"row {moved[0] + 1} of its numbers is another spectral axis. Save the spectra of each apart")
    return np.setdiff1d(rows, second + repeats), [values(row) for row in second]


def _is_inverse(axis: Array, other: Array) -> bool:
    """Wavenumbers or shifts below wavelengths, or the reverse."""
    return bool(np.allclose(axis * other, 1e7, 1e-3) or laser_between(axis, other) or laser_between(other, axis))


def _labspec_names(table: Table, names: list[str]) -> list[str]:
    """LabSpec names its columns in `#AxisType[2]=X` lines, the last column first. Axes 0 and 1 are the spectrum's."""
    stated = [
        (table.metadata.get(f"AxisType[{k}]"), table.metadata.get(f"AxisUnit[{k}]", ""))
        for k in range(1 + len(names), 1, -1)
    ]
    return [name or (f"{kind} ({units})" if kind else "") for name, (kind, units) in zip(names, stated)]
