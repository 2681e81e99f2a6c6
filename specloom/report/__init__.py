"""Figures and the HTML page, from a result alone."""

from specloom.storage.groups import Record
from specloom.storage.location import Location
from specloom.storage.result import Result


def write_report(result: Result, record: Record, destination: Location, thumbnail: Location | None = None) -> None:
    from specloom.report.page import render  # matplotlib is slow to import

    page, picture = render(result, record)
    destination.write(page.encode(errors="replace"))
    if thumbnail:
        thumbnail.write(picture)
