"""Exporting the particles: their table, their statistics, their spectra and the map of labels."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from specloom.models.naming.statuses import STATUSES
from specloom.report.files import Export, map_files, table_file
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result
from specloom.tasks.particles.measuring import BATCH
from specloom.tasks.particles.report import of_stacks
from specloom.tasks.particles.statistics import class_names

_COLUMNS = (
    *("particle", "substance", "status", "score", "centre_y", "centre_x", "area", "diameter", "feret_max", "feret_min"),
    *("length", "width", "fibre", "touches_edge", "touches_gap"),
)
_FIGURES = ("count", "confident", "fibres", "cut_off", "area_share", "D10", "D50", "D90")


def files(result: Result, record: Record) -> Iterator[Export]:
    summary = record["stages"]["particles"]
    columns = {name: result.coordinate(f"particles/{name}") for name in (*_COLUMNS, *of_stacks(result))}
    header = [name.replace("_", " ") + f" ({column.units})" * bool(column.units) for name, column in columns.items()]
    values = {name: column.values for name, column in columns.items()}
    values["status"] = np.array(STATUSES)[values["status"]]
    yield table_file("particles", header, zip(*(column.tolist() for column in values.values())))

    units = f" ({summary['units']})" * bool(summary["units"])
    header = [key.replace("_", " ") + units * key.startswith("D") for key in _FIGURES]
    rows = [
        [row["name"], *(row.get(key, "") for key in _FIGURES), *row["classes"]]
        for row in (*summary["substances"], {"name": "all"} | summary["all"])
    ]
    yield table_file(
        "particle-statistics", ["substance", *header, *(c + units for c in class_names(summary["borders"]))], rows
    )

    if frames := summary.get("frames"):
        yield table_file("particle-counts", ["time", "particles"], zip(result.read("particles/time").tolist(), frames))

    def spectra() -> Iterator[list[Any]]:
        for first in range(0, summary["all"]["count"], BATCH):
            batch = result.array("particles/spectra").read(slice(first, first + BATCH)).tolist()
            yield from ([f"particle {first + k + 1}", *row] for k, row in enumerate(batch))

    yield table_file("particle-spectra", ["name", *result.read("particles/spectral").tolist()], spectra())
    yield from map_files(result, "particles/label", "particle-labels")
