"""How each quantity is spread over the acquisition, from a bounded number of its values."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from specloom.kernels.bands.window import QUANTITIES
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array

_KEPT = 2**18  # values of each map; smaller maps are described exactly
_BINS = 32
_QUANTILES = {"low": 0.01, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "high": 0.99}


def of_block(maps: dict[str, Array], blocks: int) -> BlockResult:
    """Rows of value, error and weight, for the spectra that have a value."""
    entry = {}
    for name in (*QUANTITIES, "ratio"):
        for k, (values, errors) in enumerate(zip(maps.get(name, ()), maps.get(f"{name}_std", ()))):
            found = np.flatnonzero(np.isfinite(values))
            kept = np.random.default_rng(0).permutation(found)[: max(_KEPT // blocks, 1)]
            entry[f"spread {name} {k}"] = np.c_[
                values[kept], errors[kept], np.full(len(kept), len(found) / max(len(kept), 1))
            ]
    return entry


class Gathered:
    def __init__(self) -> None:
        self.parts: dict[str, list[Array]] = defaultdict(list)

    def add(self, entry: BlockResult) -> None:
        for key, rows in entry.items():
            if key.startswith("spread "):
                self.parts[key].append(rows)

    def count(self, name: str, k: int) -> int:
        """Of the spectra that have a value in map `k`."""
        return round(sum(rows[:, 2].sum() for rows in self.parts[f"spread {name} {k}"]))

    def describe(self, names: Sequence[str], k: int) -> dict[str, Any]:
        """For each of these quantities that map `k` has: its quantiles, its median error and its histogram."""
        described = {}
        for name in names:
            values, errors, weights = np.concatenate(self.parts[f"spread {name} {k}"]).T
            if len(values):
                figures = dict(zip(_QUANTILES, _quantiles(values, weights, list(_QUANTILES.values()))))
                counts, edges = np.histogram(values, _BINS, (figures["low"], figures["high"]), weights=weights)
                histogram = {"counts": counts.round().astype(int), "edges": edges[[0, -1]]}
                described[name] = figures | {"error": _quantiles(errors, weights, [0.5])[0]} | histogram
        return described


def _quantiles(values: Array, weights: Array, shares: list[float]) -> Array:
    order = np.argsort(values)
    return np.interp(shares, (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum(), values[order])
