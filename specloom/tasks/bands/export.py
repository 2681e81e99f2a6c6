"""Exporting the bands."""

from collections.abc import Iterator
from typing import Any

from specloom.kernels.bands.window import QUANTITIES
from specloom.report.files import Export, map_files, series_table, table_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result

_FIGURES = ("median", "lower_quartile", "upper_quartile", "error")


def files(result: Result, record: Record) -> Iterator[Export]:
    summary = record["stages"]["bands"]
    rows = [
        (item["name"], key, item.get("found", ""), *(item[key][figure] for figure in _FIGURES))
        for item in (*summary["bands"], *summary["ratios"])
        for key in (*QUANTITIES, "ratio")
        if key in item
    ]
    header = ["band", "quantity", "share of spectra", "median", "lower quartile", "upper quartile", "median error"]
    yield table_file("bands", header, rows)
    names, ratios = ([item["name"] for item in summary[kind]] for kind in ("bands", "ratios"))
    labelled = dict.fromkeys(QUANTITIES, names) | ({"ratio": ratios} if ratios else {})
    arrays = {f"{key}{part}": labels for key, labels in labelled.items() for part in ("", "_std")}
    if not result.array("bands/area").header.geometry.is_series:
        for key, labels in arrays.items():
            yield from map_files(result, f"bands/{key}", f"band-{key.replace('_', '-')}", labels, labels)
        return

    def columns(part: slice) -> list[Any]:
        return [row for key in arrays for row in result.array(f"bands/{key}").read(..., part)]

    headings = [f"{label} {key.replace('_', ' ')}" for key, labels in arrays.items() for label in labels]
    yield series_table(result, "bands/area", "band-fits", headings, columns)
