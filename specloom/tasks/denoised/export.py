"""Exporting the denoised cube."""

from collections.abc import Iterator

from specloom.report.files import Export, cube_files
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    yield cube_files("denoised", result.location / "denoised")
