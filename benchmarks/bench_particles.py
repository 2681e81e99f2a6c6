"""Particles on ever larger maps: the count, the time and the memory. One chunk is linked into every place."""

import os
import tempfile
from pathlib import Path

import numpy as np
import zarr
from tables import rounded, table
from timing import SPECLOOM, process_cost

import specloom

SIDE, CHANNELS, RADIUS = 250, 32, 20
axis = np.arange(CHANNELS, dtype=float)
library = np.exp(-(((axis - np.array([[9], [22]])) / 1.5) ** 2))
y, x = np.mgrid[:SIDE, :SIDE]
# One disc inside the chunk, and one that lies across its four corners.
inside = np.hypot(y - 125, x - 125) < RADIUS
across = np.hypot(np.minimum(y + 0.5, SIDE - 0.5 - y), np.minimum(x + 0.5, SIDE - 0.5 - x)) < RADIUS
chunk = np.random.default_rng(0).poisson(100 + 2000 * np.stack([inside, across], -1) @ library).astype("f4")

rows = []
for size in (2500, 10_000):
    with tempfile.TemporaryDirectory() as name:
        folder, along = Path(name), size // SIDE
        cube = zarr.create_array(folder / "cube.zarr", shape=(size, size, CHANNELS), chunks=chunk.shape, dtype="f4")
        cube[:SIDE, :SIDE] = chunk
        for row, column in list(np.ndindex(along, along))[1:]:
            (place := folder / f"cube.zarr/c/{row}/{column}").mkdir(parents=True)
            os.link(folder / "cube.zarr/c/0/0/0", place / "0")
        np.savez(folder / "library.npz", spectra=library, axis=axis)
        words = ("run", folder / "cube.zarr", "-o", folder / "out.zarr", "--library", folder / "library.npz")
        settings = ("unmix.method=none", "despike.enabled=false", "fingerprint.max_components=2", "baseline.splines=4")
        settings = (word for setting in settings for word in ("--set", setting))
        seconds, memory = process_cost(*SPECLOOM, *words, *settings, "--particles", "--no-prefect")
        found = specloom.open(folder / "out.zarr")["particles"].sizes["particle"]
    rows.append(
        (f"{size:,} × {size:,}", f"{found:,} of {along**2 + (along + 1) ** 2:,}", *map(rounded, (seconds, memory)))
    )
table("particles", ("Pixels", "Particles found", "Seconds", "Peak GB"), rows)
