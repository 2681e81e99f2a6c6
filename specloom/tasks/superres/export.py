"""Exporting the super-resolved maps."""

from collections.abc import Iterator

from specloom.report.files import Export, map_files
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names, component_substances


def files(result: Result, record: Record) -> Iterator[Export]:
    return map_files(
        result, "superres/concentrations", "superres", component_names(record), component_substances(record)
    )
