"""The page: one self-contained file. Its figures need no script; with one, it can be explored."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from specloom.report.headline import headline
from specloom.report.parts import Section
from specloom.report.stages import stages_of
from specloom.storage.arrays.groups import Record
from specloom.storage.files.location import Location
from specloom.storage.results.result import Result
from specloom.version import __version__

if TYPE_CHECKING:
    from specloom.report.layers import Exploration

_LARGEST = 9_700_000  # characters, so that it stays under 10 MB and can be mailed
_FOR_FIGURES = 5_000_000


def write_report(result: Result, record: Record, destination: Location, picture: Location | None = None) -> None:
    """Write the page, and its thumbnail at `picture`."""
    from specloom.report.layers import explore  # a worker that writes no report needs none of these
    from specloom.report.thumbnail import thumbnail

    sections, found = sections_of(result, record), explore(result, record)
    destination.write(render(result, record, sections, found))
    if picture:
        picture.write(thumbnail(sections, found))


def write_page(
    file: Location,
    title: str,
    source: str,
    figures: list[tuple[str, str]],
    warnings: list[str],
    sections: list[Section],
) -> None:
    """A page like a report's, of something that is no result."""
    from specloom.report.templating import TEMPLATES, script

    started = datetime.now(UTC).isoformat(timespec="seconds")
    record = {"source": {"path": source}, "version": __version__, "started": started, "warnings": warnings}
    values = {"title": title, "record": record, "headline": figures, "sections": sections}
    page = TEMPLATES.get_template("report.html").render(values, script=script("report"), is_served=False)
    file.write("null".join(page.rsplit("<!-- data -->", 1)).encode(errors="replace"))


def sections_of(result: Result, record: Record) -> list[Section]:
    from specloom.report import plain_section, recipe_section

    sections = [
        section
        for name, stage in stages_of(record)
        for section in (
            stage.report(result, record) if stage and stage.report else plain_section.sections(result, record, name)
        )
    ]
    return _within(_FOR_FIGURES, [*sections, *recipe_section.sections(record)])


def _within(room: int, sections: list[Section]) -> list[Section]:
    """Many large figures give way: maps by halving their pixels, and then plots by dropping their data."""
    from specloom.report.pictures import halved

    def size(measure: Callable[[Any], int]) -> int:
        return sum(measure(figure) for section in sections for figure in (*section.pictures, *section.plots))

    for step in range(4):
        if size(lambda figure: len(figure.url) + len(getattr(figure, "csv", ""))) <= room:
            break
        note = " These pictures are reduced, to keep the page small." * (step == 0)
        sections = [
            replace(
                section,
                text=section.text + note * bool(section.pictures),
                pictures=[halved(picture) for picture in section.pictures],
                plots=[replace(plot, csv="") if step > 1 else plot for plot in section.plots],
            )
            for section in sections
        ]
    return sections


def render(
    result: Result, record: Record, sections: list[Section], found: "Exploration", served: Record | None = None
) -> bytes:
    """`served` says what the viewer's server offers."""
    from specloom.report.explorer import explorer_data
    from specloom.report.templating import TEMPLATES, as_json, script

    title = record["source"]["path"].rpartition("/")[2]
    title += f": {entry}" if (entry := record["recipe"].get("read", {}).get("dataset")) else ""
    values = {"title": title, "record": record, "headline": headline(record), "sections": sections}
    page = TEMPLATES.get_template("report.html").render(values, script=script("report"), is_served=served is not None)
    before, _, after = (part.encode(errors="replace") for part in page.rpartition("<!-- data -->"))
    data = explorer_data(result, record, found, _LARGEST - len(before) - len(after))
    return before + as_json(data and data | {"served": served}).encode() + after
