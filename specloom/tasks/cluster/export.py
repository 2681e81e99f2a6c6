"""Exporting the clusters."""

from collections.abc import Iterator

from specloom.report.files import Export, map_files, spectra_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.cluster.explore import cluster_names


def files(result: Result, record: Record) -> Iterator[Export]:
    yield spectra_file("cluster-spectra", result, "cluster/spectra", cluster_names(record))
    yield from map_files(result, "cluster/label", "clusters")
