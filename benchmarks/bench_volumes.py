"""A volume beside a map of the same spectra, and its memory at four times the depth."""

import tempfile

import numpy as np
import zarr
from tables import rounded, table
from timing import SPECLOOM, process_cost


def stack(flat, path, repeats):
    """The map's sixteen squares, one above the other."""
    cube, group = flat["intensity"], zarr.open_group(path, mode="w")
    group.create_array("spectral", data=flat["spectral"][:], dimension_names=["spectral"], attributes={"units": "1/cm"})
    layers = group.create_array(
        "intensity",
        shape=(16 * repeats, 128, 128, 1024),
        chunks=(1, *cube.chunks),
        dtype=cube.dtype,
        compressors=cube.compressors,
        dimension_names=["z", "y", "x", "spectral"],
    )
    for z, (_, y, x) in enumerate(np.ndindex(repeats, 4, 4)):
        layers[z] = cube[128 * y : 128 * (y + 1), 128 * x : 128 * (x + 1)]
    return path


with tempfile.TemporaryDirectory() as folder:
    process_cost(*SPECLOOM, "simulate", "grains", f"{folder}/in", "--size", 512, "--channels", 1024, "--components", 5)
    flat = zarr.open_group(f"{folder}/in", mode="r")
    sources = {
        "A map of 512 × 512": f"{folder}/in",
        "A volume of 16 × 128 × 128": stack(flat, f"{folder}/16", 1),
        "A volume of 64 × 128 × 128": stack(flat, f"{folder}/64", 4),
    }
    run = (*SPECLOOM, "run", "-o", f"{folder}/out", "--overwrite", "--no-prefect", "--workers", 2)
    costs = np.median([[process_cost(*run, source) for source in sources.values()] for _ in range(4)][1:], axis=0)
    rows = [(name, rounded(t), f"{t / costs[0, 0]:.2f}", rounded(gb)) for name, (t, gb) in zip(sources, costs)]
    table(
        "volumes", ("The default run on 1,024 channels, with two workers", "Seconds", "Over the map", "Peak GB"), rows
    )
