"""Exporting the sharpened spectra."""

from collections.abc import Iterator

from specloom.report.files import Export, spectra_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names


def files(result: Result, record: Record) -> Iterator[Export]:
    yield spectra_file("sharpened-spectra", result, "deconvolve/spectra", component_names(record))
