"""Searching 10,000 results. They are copies of the records of a few, on axes of their own, with those few's arrays."""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from tables import rounded, table
from timing import SPECLOOM, process_cost

import specloom
from specloom.kernels.simulation.scenes import make_scene

KINDS, COUNT = 20, 10_000

with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
    folder = Path(name)
    for kind in range(KINDS):
        scene = make_scene("grains", (24, 24), 600, 4, seed=kind)
        np.savez(folder / "cube.npz", intensity=scene.measure(), axis=scene.axis + 7 * kind)
        np.savez(folder / "library.npz", spectra=scene.spectra, axis=scene.axis + 7 * kind)
        recipe = {"fingerprint.library": str(folder / "library.npz")}
        specloom.run(folder / "cube.npz", folder / f"{kind}.zarr", recipe, prefect=False)
    for k in range(COUNT):
        (copy := folder / f"results/{k // 100}/{k}.zarr").mkdir(parents=True)
        os.link(folder / f"{k % KINDS}.zarr/zarr.json", copy / "zarr.json")
        for group in ("unmix", "fingerprint"):
            (copy / group).symlink_to(folder / f"{k % KINDS}.zarr/{group}")
    query, rows = (scene.axis + 7 * kind, scene.spectra[0]), []
    for label, asked in [("A spectrum, making the index", query), ("A spectrum", query), ("A name", "library 1")]:
        started = time.perf_counter()
        hits = specloom.search(folder / "results", asked, 0.9)
        rows.append((label, f"{len(hits):,}", rounded(time.perf_counter() - started)))
    rows.append(
        (
            "A name, as a whole command",
            "",
            rounded(process_cost(*SPECLOOM, "search", folder / "results", "library 1")[0]),
        )
    )
    size = sum(file.stat().st_size for file in (folder / "results/.search").iterdir())
table("search", (f"{COUNT:,} local results; the index has {size / 1e6:.0f} MB", "Hits", "Seconds"), rows)
