"""A campaign's summary.csv and its page of thumbnails."""

from dataclasses import dataclass

from specloom.report.headline import headline
from specloom.report.templating import TEMPLATES
from specloom.storage.exchange import write_csv
from specloom.storage.groups import Record
from specloom.storage.location import Location


@dataclass(frozen=True)
class Row:
    source: str
    status: str
    error: str = ""
    result: str = ""
    components: int | None = None
    lack_of_fit: float | None = None
    seconds: float | None = None
    figures: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()


def row_of(source: str, result: str, record: Record) -> Row:
    unmix, seconds = record["stages"].get("unmix", {}), sum(record["timings"].values())
    figures, warnings = tuple(headline(record)), tuple(record["warnings"])
    return Row(
        source, "complete", "", result, unmix.get("components"), unmix.get("lack_of_fit"), seconds, figures, warnings
    )


def write_index(archive: Location, output: Location, rows: list[Row]) -> None:
    columns = ("source", "status", "error", "result", "components", "lack_of_fit", "seconds")
    cells = (
        [*(getattr(row, name) for name in columns), dict(row.figures).get("Substances"), " ".join(row.warnings)]
        for row in rows
    )
    write_csv(output / "summary.csv", [*columns, "substances", "warnings"], cells)
    page = TEMPLATES.get_template("index.html").render(
        archive=archive, rows=rows, joint=(output / "_joint.zarr").exists()
    )
    (output / "index.html").write(page.encode(errors="replace"))
