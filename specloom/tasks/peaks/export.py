"""Exporting the peaks."""

from collections.abc import Iterator

from specloom.report.files import Export, map_files, table_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    summary = record["stages"]["peaks"]
    names = [f"Peak {k + 1}" for k in range(summary["count"])]
    rows = zip(names, summary["position"], summary["fwhm"], result.read("peaks/lorentzian").tolist())
    yield table_file("peaks", ["peak", "mean position", "fwhm", "Lorentzian share"], rows)
    for part in ("position", "position_std", "height", *["local_fwhm"] * summary.get("widths_change", False)):
        yield from map_files(result, f"peaks/{part}", f"peak-{part.replace('_', '-')}", names)
