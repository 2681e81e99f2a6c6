"""Exporting the predictions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from specloom.report.files import Export, map_files, series_table, table_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    summary = record["stages"]["predict"]
    amounts, classes = ([row["name"] for row in summary[kind]] for kind in ("amounts", "classes"))
    if classes:
        rows = [(k, row["name"], row["count"], row["share"]) for k, row in enumerate(summary["classes"])]
        yield table_file("classes", ["number", "class", "spectra", "share"], rows)
    stacked = {"value": amounts, "value_std": amounts, "probability": classes}
    if not result.array("predict/distance").header.geometry.is_series:
        for (name, labels), file in zip(stacked.items(), ("predicted", "predicted-error", "probability")):
            yield from map_files(result, f"predict/{name}", file, labels, labels) if labels else ()
        for name in ["distance", *["class"] * bool(classes)]:
            yield from map_files(result, f"predict/{name}", f"predicted-{name}")
        return

    def columns(part: slice) -> list[Any]:
        found = [row for name, own in stacked.items() if own for row in result.array(f"predict/{name}").read(..., part)]
        named = [np.array([*classes, ""])[result.array("predict/class").read(part)]] if classes else []
        return [*named, *found, *(result.array(f"predict/{name}").read(part) for name in ("outside", "distance"))]

    labels = [*["predicted class"] * bool(classes), *(f"predicted {name}" for name in amounts)]
    labels += [*(f"error of {name}" for name in amounts), *(f"probability of {name}" for name in classes)]
    yield series_table(result, "predict/distance", "predictions", [*labels, "outside", "distance"], columns)
