"""Exporting the scree."""

from collections.abc import Iterator

from specloom.report.files import Export, table_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    yield table_file("scree", ["order", "eigenvalue"], enumerate(result.read("reduce/eigenvalues").tolist(), 1))
