"""A campaign's summary.csv and its page of thumbnails."""

from dataclasses import dataclass, field
from typing import Any

from specloom.report.headline import headline
from specloom.report.stages import stages_of
from specloom.report.templating import TEMPLATES
from specloom.storage.archive import JOINT
from specloom.storage.exchange import write_csv
from specloom.storage.groups import Record
from specloom.storage.location import Location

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


def row_of(source: str, result: str, record: Record, older_methods: list[str]) -> Row:
    cells = {"seconds": sum(record["timings"].values())}
    for name, stage in stages_of(record):
        cells |= stage.columns(record["stages"][name]) if stage else {}
    figures, warnings = tuple(headline(record)), tuple(record["warnings"])
    return Row(source, "complete", "", result, cells, figures, warnings, tuple(older_methods))


def write_index(archive: Location, output: Location, rows: list[Row]) -> None:
    table = [
        row.cells
        | {name: getattr(row, name) for name in ("source", "status", "error", "result")}
        | {"warnings": " ".join(row.warnings), "older_methods": ", ".join(row.older_methods)}
        for row in rows
    ]
    columns = list(dict.fromkeys([*_FIRST_COLUMNS.split(), *(name for cells in table for name in cells)]))
    write_csv(output / "summary.csv", columns, ([cells.get(name) for name in columns] for cells in table))
    page = TEMPLATES.get_template("index.html").render(archive=archive, rows=rows, joint=(output / JOINT).exists())
    (output / "index.html").write(page.encode(errors="replace"))
