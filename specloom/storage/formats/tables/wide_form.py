"""Whether a table has a spectrum in each row, or in each column."""

import re
import statistics

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import (
    Acquisition,
    Unreadable,
    give,
)
from specloom.storage.formats.common.labels import (
    coordinate_name,
    is_spectral,
    standard_units,
)
from specloom.storage.formats.tables.axes import check_is_no_picture, detectors, is_counter, is_smooth
from specloom.storage.formats.tables.by_columns import read_columns
from specloom.storage.formats.tables.by_rows import SAMPLE_NAMES, read_rows
from specloom.storage.formats.tables.parts import Top
from specloom.storage.formats.tables.positions import is_axis
from specloom.storage.formats.tables.table import FEWEST_CHANNELS, Table

_AFFIXED = re.compile(r"(\D*?)(-?\d+(?:[.,]\d+)?)(\D*|\s*cm-1|\s*1/cm)")
_MOST_POSITIONS = 3  # columns before the spectra


def read_wide(table: Table, options: Read) -> Acquisition:
    width = table.numbers.shape[1]
    labels = next((row for row in table.headers if any(map(is_spectral, row))), [*table.headers, [""] * width][0])
    top = _top_of(table, labels, options)
    left = table.column(0)[top.rows if top else 0 :]
    layout = options.layout if options.layout != "auto" else _choose_layout(table, top, left, labels)
    if (
        options.layout == "auto"
        and not (table.headers or table.texts or table.metadata)
        and min(table.numbers.shape) > 1
    ):
        lines = table.numbers[:2, :][:, 1:] if layout == "rows" else np.array([table.column(k)[1:] for k in (0, 1)])
        check_is_no_picture(lines[0], lines[1], table.numbers.shape[layout != "rows"] - 1)
    return (read_rows if layout == "rows" else read_columns)(table, top, labels, options)


def _top_of(table: Table, labels: list[str], options: Read) -> Top | None:
    for header in reversed(table.headers):
        numbers = np.array([table.dialect.number(cell) for cell in header], float)  # text becomes NaN
        units = ""
        if np.isfinite(numbers).sum() < 2 and not any(map(is_spectral, header[:1])):  # such as X400 or `400 nm`
            matches = [_AFFIXED.fullmatch(cell) for cell in header]
            affixes = [match and (match[1], match[3]) for match in matches]
            usual = statistics.mode([*filter(None, affixes), ()])  # a label such as B12 has another
            matches = [match if affix == usual else None for match, affix in zip(matches, affixes)]
            found = [match for match in matches if match]
            if _name_channels(found, table, options):
                numbers = np.array([float(match[2].replace(",", ".")) if match else np.nan for match in matches])
                units = standard_units(found[0][3])
        known = np.flatnonzero(np.isfinite(numbers)).tolist()
        if len(known) >= 2 and len(known) == known[-1] - known[0] + 1 and 2 * len(known) >= len(header):
            return Top(numbers[known], slice(known[0], known[-1] + 1), header, units=units)
    named = [k for k, label in enumerate(labels) if label]
    only_positions = all(k < _MOST_POSITIONS and coordinate_name(labels[k]) in ("x", "y", "z") for k in named)
    if not only_positions or len(named) == 1 or options.axis or table.numbers.shape[0] < 2:
        return None
    first = table.numbers[:1, :][0]
    start = next(k for k in range(len(first) + 1) if k not in table.texts)
    numbers = first[: min((k for k in table.texts if k > start), default=len(first))]  # labels may follow the spectra
    if not start and len(numbers) > 1 and ((numbers[0] == 0 and not table.texts) or not is_axis(numbers)):
        start = 1  # the corner
    start = max(start, len(named), _past_positions(numbers))
    stop = min((k for k in table.texts if k > start), default=len(first))
    if (stop - start < FEWEST_CHANNELS and options.layout != "rows") or not is_axis(first[start:stop]):
        return None
    names = [str(table.decoded(k, first[k : k + 1])[0]) if k in table.texts else labels[k] for k in range(len(first))]
    return Top(first[start:stop], slice(start, stop), names, rows=1)


def _name_channels(headings: list[re.Match[str]], table: Table, options: Read) -> bool:
    """Those that count from 0 or 1, as `V1` does, name spectra, unless labels and no axis lie beside them."""
    if len(headings) < FEWEST_CHANNELS:
        return False
    if float(headings[0][2].replace(",", ".")) > 1 or options.layout == "rows":
        return True
    return options.layout == "auto" and bool(table.texts) and not any(detectors(table.column(k)) for k in (0, 1))


def _past_positions(first: Array) -> int:
    """Where the axis begins in a row such as `0 0 400 410 …`, which has a position before it."""
    for start in range(_MOST_POSITIONS, 1, -1):
        steps = np.abs(np.diff(first[start - 1 : start + 2]))
        if is_smooth(first[start:]) and not 0.5 * steps[1] < steps[0] < 2 * steps[1]:
            return start
    return 0


def _choose_layout(table: Table, top: Top | None, left: Array, labels: list[str]) -> str:
    across, down = top is not None and is_axis(top.values), bool(detectors(left))
    corner = (top.labels if top else labels)[0]
    if top is None and any(map(is_spectral, labels)):
        return "columns"
    if top is not None and top.columns.start == 2 and is_spectral(top.labels[1]) and is_axis(table.column(1)):
        if is_counter(top.values) or not across:  # a data frame: its index, the axis, and numbered spectra
            return "columns"
        raise _either()
    if top is not None and across and (not down or top.columns.start > 1):
        return "rows"
    if down and (not across or is_spectral(corner)):
        if top is None and table.numbers.shape[1] > 8 and coordinate_name(corner) in SAMPLE_NAMES - {"x"}:
            raise Unreadable(f"it has no spectral axis; {give('layout', 'rows')} and --axis")
        return "columns"
    if top is None or not across:
        raise Unreadable(
            "neither its first row nor its first column is a spectral axis; "
            f"{give('layout', 'rows')}, or columns, and --axis if the axis is in another file"
        )
    if coordinate_name(corner) in SAMPLE_NAMES or any(key.startswith("AxisType") for key in table.metadata):
        return "rows"
    # A time or a count starts at 0 or 1, whereas a spectral axis is long and does not.
    plausible = [len(v) >= 16 and np.abs(v).max() > 20 and min(abs(v[0]), abs(v[-1])) > 1 for v in (top.values, left)]
    if plausible[0] != plausible[1]:
        return "rows" if plausible[0] else "columns"
    if max(len(left), len(top.values)) >= 256 and min(len(left), len(top.values)) < 100 and all(plausible):
        return "rows" if len(top.values) > len(left) else "columns"
    raise _either()


def _either() -> Unreadable:
    return Unreadable(
        f"its first row and its first column could each be the spectral axis; {give('layout', 'rows')}, or columns"
    )
