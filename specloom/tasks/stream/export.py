"""Exporting the streamed spectra."""

from collections.abc import Iterator

from specloom.report.files import Export, spectra_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    names = [f"Streamed {k + 1}" for k in range(record["stages"]["stream"]["components"])]
    yield spectra_file("streamed-spectra", result, "stream/spectra", names)
    yield spectra_file("streamed-deviations", result, "stream/spectra_std", names)
