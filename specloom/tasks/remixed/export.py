"""Exporting the high-resolution cube."""

from collections.abc import Iterator

from specloom.report.files import Export, cube_files
from specloom.storage.groups import Record
from specloom.storage.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    yield cube_files("remixed", result.location / "remixed")
