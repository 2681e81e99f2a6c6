"""CSV, TSV and the text exports of Renishaw, Horiba, WITec and RRUFF: tables with conventions of their own."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.declarations.reader import Reader
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition, per_sample
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import axis_units, standard_units
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.tables.axes import doubts_about
from specloom.storage.formats.tables.dialect import Dialect
from specloom.storage.formats.tables.long_form import is_long, read_long
from specloom.storage.formats.tables.table import Table, read_table
from specloom.storage.formats.tables.wide_form import read_wide
from specloom.storage.formats.unread import refuse_by_name

_ORANGE_ROLES = {"", "meta", "m", "class", "c", "weight", "w", "ignore", "i"}
_UNITS_KEYS = ("units", "unit", "axisunits", "axisunit")
_WITEC_PIXEL = re.compile(r".*\((\d{1,6})/(\d{1,6})\)")


def read(lines: Iterator[str], options: Read) -> Acquisition:
    table = read_table(_without_orange_types(lines), options)
    long = options.layout == "long" or (options.layout == "auto" and is_long(table))
    found = read_long(table, options) if long else read_wide(table, options)
    signals = (signal_of(cell) for row in table.headers for cell in row[:2])
    signal = next(filter(None, signals), {})
    found = replace(found, metadata={"format": "text table"} | table.metadata | signal | found.metadata)
    for dialect in (_stated, _renishaw, _labspec, _witec, _rruff):
        found = dialect(found, table)
    axis = None if options.axis else found.coordinates.get("spectral")
    doubts = doubts_about(axis.values, standard_units(options.units or axis.units)) if axis else ()
    return replace(found, warnings=found.warnings + doubts)


def _without_orange_types(lines: Iterator[str]) -> Iterator[str]:
    """Orange puts each column's type, and then its role, under its name. Those rows are left blank."""

    def cells(line: str) -> list[str]:
        return [cell.strip('" ') for cell in re.split(r"[,;\t]", line)]

    top, is_orange = list(itertools.islice(lines, 20)), False
    for k, line in enumerate(top):
        row = cells(line[:2000])[:-1]
        is_types = len(row) > 1 and 2 * sum(cell in ("continuous", "c") for cell in row) > len(row)
        is_orange = is_types or (is_orange and set(cells(line)) <= _ORANGE_ROLES)
        top[k] = "" if is_orange else line
    return itertools.chain(top, lines)


def _from(found: Acquisition, maker: str, **units: str) -> Acquisition:
    """Name the format, and fill in the units that it implies."""
    coordinates = {name: replace(c, units=c.units or units.get(name, "")) for name, c in found.coordinates.items()}
    return replace(found, coordinates=coordinates, metadata=found.metadata | {"format": maker})


def _stated(found: Acquisition, table: Table) -> Acquisition:
    """The units and the kind of signal that the settings above the numbers give."""
    settings = {re.sub(r"[^a-z]", "", key.lower()): value for key, value in table.metadata.items()}
    across, up = (next(filter(None, (settings.get(name + end) for end in _UNITS_KEYS)), "") for name in "xy")
    signal = signal_of(up, "INFRARED" in settings.get("datatype", "").upper())
    return _from(replace(found, metadata=signal | found.metadata), "text table", spectral=axis_units(across))


def _renishaw(found: Acquisition, table: Table) -> Acquisition:
    if not any("#Wave" in row for row in table.headers):
        return found
    return _from(found, "Renishaw text", spectral="1/cm", x="um", y="um", z="um", time="s")


def _labspec(found: Acquisition, table: Table) -> Acquisition:
    if not any(key.startswith(("Axis", "Acq. time", "Range (", "Spectro (")) for key in table.metadata):
        return found
    ranges = [key.partition("(")[2][:-1] for key in table.metadata if key.startswith(("Range (", "Spectro ("))]
    units = table.metadata.get("AxisUnit[1]") or "".join(ranges[:1]).replace("cm-¹", "1/cm")
    return _from(found, "LabSpec text", spectral=standard_units(units))


def _witec(found: Acquisition, table: Table) -> Acquisition:
    """Place WITec's spectra: each column is headed `name(x/y)`, or a `[Header]` gives the size of the map."""
    names, count = found.coordinates.get("name"), found.sizes["sample"]
    matches = [_WITEC_PIXEL.fullmatch(name) for name in names.values.tolist()] if names else [None]
    size = [int(text) if text.isdecimal() else 0 for text in (table.metadata.get(f"Size{n}", "")[:9] for n in "XY")]
    if all(matches):
        x, y = np.array([match.groups() for match in matches if match], float).T
    elif size[0] * size[1] == count:
        y, x = np.divmod(np.arange(count, dtype=float), size[0])
    else:
        return found
    return placed_by_witec(found, x, y, table.metadata, table.dialect)


def placed_by_witec(found: Acquisition, x: Array, y: Array, header: dict[str, str], dialect: Dialect) -> Acquisition:
    """With the pixels' numbers as positions, which are scaled if the header gives the size of the scan."""
    width, height, across, down = (
        dialect.number(header.get(key, "")) or np.nan for key in ("ScanWidth", "ScanHeight", "SizeX", "SizeY")
    )
    units = "pixel"
    if np.isfinite([width, height, across, down]).all():
        x, y, units = x * width / across, y * height / down, standard_units(header.get("ScanUnit", ""))
    found = replace(found, coordinates=found.coordinates | {"x": per_sample(x, units), "y": per_sample(y, units)})
    return _from(found, "WITec text", spectral=standard_units(header.get("XAxisUnit", "")))


def _rruff(found: Acquisition, table: Table) -> Acquisition:
    if "RRUFFID" not in table.metadata:
        return found
    found = _from(found, "RRUFF text", spectral="1/cm")
    named = dict.fromkeys(("title", "substance"), table.metadata.get("NAMES", ""))
    is_infrared = "infrared" in table.metadata.get("FILETYPE", "").lower()
    return replace(found, metadata=found.metadata | named | signal_of("", is_infrared))


def _read_file(file: SourceFile) -> Acquisition:
    refuse_by_name(file)
    return read(file.lines(), file.options)


_TABLES, _PACKED = (".txt", ".csv", ".tsv"), (".gz", ".bz2", ".xz")

READER = Reader(
    name="Text table",
    revision=4,
    endings=(
        *_TABLES,
        ".asc",
        ".dpt",
        *(".ttt", ".trt", ".tat"),  # Avantes
        *_PACKED,
        *(table + packed for table in _TABLES for packed in (*_PACKED, ".zip")),
    ),
    reads="Spectra in rows, columns or long form; exports of Renishaw, Horiba, WITec, JASCO, Cary, Orange, RRUFF",
    recognises=lambda file: True,
    read=_read_file,
)
