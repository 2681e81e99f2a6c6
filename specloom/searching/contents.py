"""What one result offers to a search: its names, and its spectra."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.searching.lattice import CELLS, bands_at, place_for
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names, load_forms, variant_names

_SAMPLED_ROWS = 8  # of chunks


@dataclass
class Contents:
    mark: str  # changes with the result
    source: str = ""
    names: list[list[Any]] = field(default_factory=list)  # each name, what bears it, how surely, and its area share
    labels: list[list[Any]] = field(default_factory=list)  # each spectrum's label, area share, units and `Place`
    rows: Array = field(default_factory=lambda: np.zeros((0, CELLS), "i1"))

    def add(self, label: str, share: float, axis: Coordinate, spectrum: Array) -> None:
        row, place = np.zeros((1, CELLS), "i1"), place_for(axis.values)
        bands = bands_at(place, axis.values, np.nan_to_num(spectrum))
        row[0, : place.cells] = np.round(127 * bands / (np.abs(bands).max(initial=0) or 1))
        self.labels.append([label, round(share, 6), axis.units, *place])
        self.rows = np.vstack([self.rows, row])


def contents_of(result: Result, mark: str) -> Contents:
    record = result.record()
    if not record or record["status"] != "complete":
        return Contents(mark)
    stages, found = record["stages"], Contents(mark, record["source"]["path"])
    if "unmix" in stages:
        _add_components(found, result, record)
    if "fingerprint" in stages:
        _add_substances(found, result, stages["fingerprint"])
    for row in stages.get("particles", {}).get("substances", ()):
        found.names.append(
            [row["name"], f"{row['count']:,} particles", _sureness(row["confident"], row["count"]), row["area_share"]]
        )
    return found


def _sureness(confident: float, named: float) -> float:
    return round(0.5 + 0.5 * confident / named, 3)


def _add_components(found: Contents, result: Result, record: Record) -> None:
    axis, shares = result.coordinate("unmix/spectral"), _area_shares(result.array("unmix/concentrations"))
    known = record["stages"]["unmix"].get("known", [])
    called = record["stages"].get("fingerprint", {}).get("components", known)
    # A query is one orientation of a crystal, and may be far from their mean. So the variants are listed too.
    for label, spectrum, k in zip(component_names(record) + variant_names(record), *load_forms(result)):
        found.add(label if label.startswith("Component") else f"Component {k + 1}: {label}", shares[k], axis, spectrum)
    for k, name in enumerate(called):
        for part in filter(None, name.removesuffix("?").split(" + ")):
            found.names.append([part, f"Component {k + 1}", 0.5 if name.endswith("?") else 1.0, round(shares[k], 6)])


def _area_shares(maps: StoredArray) -> list[float]:
    """The share of the map in which each component exceeds half of its peak. A large map is judged by strips."""
    shape, chunks = maps.header.shape, maps.header.chunks
    strips = np.unique(np.linspace(0, (shape[1] - 1) // chunks[1], _SAMPLED_ROWS).astype(int)).tolist()
    parts = (maps.read(slice(None), slice(k * chunks[1], (k + 1) * chunks[1])).reshape(shape[0], -1) for k in strips)
    values = np.hstack([part[:, np.isfinite(part[0])][:, :: part.shape[1] // 2**18 | 1] for part in parts])
    above = values > values.max(axis=1, keepdims=True, initial=0) / 2
    return [float(count) / max(values.shape[1], 1) for count in above.sum(axis=1)]


def _add_substances(found: Contents, result: Result, summary: Record) -> None:
    shares = {name: (sure, sure + doubted) for name, sure, doubted, _ in summary["substances"] if sure + doubted}
    found.names += [[name, "spectra", _sureness(*pair), round(pair[1], 6)] for name, pair in shares.items()]
    if (result.location / "fingerprint/example_names").exists():
        axis, counts = result.coordinate("fingerprint/spectral"), summary["statuses"]
        unknown = counts["unknown"] / (sum(counts.values()) - counts["masked"])
        for name, spectrum in zip(*(result.read(f"fingerprint/example_{part}") for part in ("names", "measured"))):
            found.add(str(name), shares.get(name, (0, unknown))[1], axis, spectrum)
