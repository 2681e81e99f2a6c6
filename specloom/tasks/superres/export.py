"""Exporting the super-resolved maps."""

from collections.abc import Iterator

from specloom.report.files import Export, map_files
from specloom.report.names import component_names, component_substances
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    return map_files(
        result, "superres/concentrations", "superres", component_names(record), component_substances(record)
    )
