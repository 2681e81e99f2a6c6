"""Figures and the HTML page, from a result alone."""

from typing import Any

from specloom.storage.location import Location
from specloom.storage.result import Result


def write_report(
    result: Result, record: dict[str, Any], destination: Location, thumbnail: Location | None = None
) -> None:
    from specloom.report.page import render  # matplotlib is slow to import

    page, picture = render(result, record)
    destination.write(page.encode(errors="replace"))
    if thumbnail:
        thumbnail.write(picture)
