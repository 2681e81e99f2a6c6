"""Exporting the scree."""

from collections.abc import Iterator

from specloom.report.files import Export, table_file
from specloom.storage.groups import Record
from specloom.storage.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    yield table_file("scree", ["order", "eigenvalue"], enumerate(result.read("reduce/eigenvalues").tolist(), 1))
