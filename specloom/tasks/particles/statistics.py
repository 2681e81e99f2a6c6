"""Counts and sizes, for each substance and for all."""

from itertools import pairwise
from typing import Any

import numpy as np

from specloom.models.naming.statuses import CONFIDENT
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array


def class_borders(diameters: Array) -> list[float]:
    """The 1, 2, 5, 10 and so on that lie among the sizes."""
    borders = [float(f"{step}e{power}") for power in range(-12, 13) for step in (1, 2, 5)]
    return [border for border in borders if len(diameters) and diameters.min() < border <= diameters.max()]


def summarise(table: BlockResult, measured: float, borders: list[float]) -> dict[str, Any]:
    """`measured` is the area of all usable pixels, or in a volume their volume."""

    def figures(rows: Array) -> dict[str, Any]:
        diameters = table["diameter"][rows]
        sizes = dict(zip(("D10", "D50", "D90"), np.percentile(diameters, [10, 50, 90]))) if len(rows) else {}
        return sizes | {
            "count": len(rows),
            "confident": int((table["status"][rows] == CONFIDENT).sum()),
            "fibres": int(table["fibre"][rows].sum()),
            "cut_off": int((table["touches_edge"] | table["touches_gap"])[rows].sum()),
            "area_share": table["volume" if "volume" in table else "area"][rows].sum() / measured,
            "classes": np.bincount(np.searchsorted(borders, diameters, "right"), minlength=len(borders) + 1),
        }

    names, owners, counts = np.unique(table["substance"], return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    substances = [{"name": str(names[k])} | figures(np.flatnonzero(owners == k)) for k in order]
    return {"all": figures(np.arange(len(owners))), "substances": substances, "borders": borders}


def class_names(borders: list[float]) -> list[str]:
    if not borders:
        return ["all sizes"]
    between = [f"{low:g} to {high:g}" for low, high in pairwise(borders)]
    return [f"under {borders[0]:g}", *between, f"{borders[-1]:g} and over"]
