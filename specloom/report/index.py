"""A campaign's summary.csv and its page of thumbnails."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from specloom.report.headline import headline
from specloom.report.parts import colour
from specloom.report.stages import stages_of
from specloom.report.templating import TEMPLATES, script
from specloom.storage.arrays.groups import Record
from specloom.storage.export.exchange import write_csv
from specloom.storage.files.location import Location
from specloom.storage.results.archive import JOINT

# Always there, and in this order, for programs that count columns.
_FIRST_COLUMNS = "source status error result components lack_of_fit seconds substances warnings older_methods"


@dataclass(frozen=True)
class Row:
    source: str
    status: str
    error: str = ""
    result: str = ""
    cells: dict[str, Any] = field(default_factory=dict)  # the rest of its row in summary.csv, by column
    figures: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    older_methods: tuple[str, ...] = ()
    date: str = ""  # when it was measured if the file says so, or else when that was written
    substances: tuple[str, ...] = ()
    shares: tuple[tuple[str, float], ...] = ()  # of each component
    has_left: bool = False  # whether its source is gone
    trends: tuple[tuple[str, float], ...] = ()


def row_of(source: str, result: str, record: Record, older_methods: list[str]) -> Row:
    cells = {"seconds": sum(record["timings"].values())}
    for name, stage in stages_of(record):
        cells |= stage.columns(record["stages"][name]) if stage else {}
    figures, warnings = tuple(headline(record)), tuple(record["warnings"])
    row = Row(source, "complete", "", result, cells, figures, warnings, tuple(older_methods))
    overviews = [stage.overview(record) for _, stage in stages_of(record) if stage and stage.overview]
    substances = tuple(name for overview in overviews for name in overview.substances)
    shares = tuple(share for overview in overviews for share in overview.shares)
    trends = tuple(figure for overview in overviews for figure in overview.trends)
    return replace(row, date=_date(record), substances=substances, shares=shares, trends=trends)


def _date(record: Record) -> str:
    measured = str(record["source"].get("metadata", {}).get("started", ""))
    written = record["source"].get("modified", record["started"])
    return (measured if re.match(r"\d{4}-\d\d-\d\d", measured) else str(written))[:16].replace("T", " ")


def write_summary(file: Location, rows: list[Row]) -> None:
    table = [
        row.cells
        | {name: getattr(row, name) for name in ("source", "status", "error", "result")}
        | {"warnings": " ".join(row.warnings), "older_methods": ", ".join(row.older_methods)}
        | ({"source_left": "yes"} if row.has_left else {})
        for row in rows
    ]
    columns = list(dict.fromkeys([*_FIRST_COLUMNS.split(), *(name for cells in table for name in cells)]))
    write_csv(file, columns, ([cells.get(name) for name in columns] for cells in table))


def write_index(archive: Location, output: Location, rows: list[Row]) -> None:
    values = {
        "archive": archive,
        "rows": rows,
        "joint": (output / JOINT).exists(),
        "colours": [*map(colour, range(12))],
    }
    page = TEMPLATES.get_template("index.html").render(values, script=script("index"))
    (output / "index.html").write(page.encode(errors="replace"))
