"""What a small map costs: beside Python's imports, and the first time after installing."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr
from tables import rounded, table
from timing import SPECLOOM, process_cost

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    process_cost(*SPECLOOM, "simulate", "grains", folder / "cube.zarr", "--size", 32, "--channels", 1024)
    run = (*SPECLOOM, "run", folder / "cube.zarr", "-o", folder / "result.zarr", "--overwrite")
    cube, seconds = zarr.open_group(folder / "cube.zarr", mode="r"), {}
    np.savez(folder / "library.npz", axis=cube["spectral"][:], spectra=cube["truth/spectra"][:], names=list("ABCD"))
    for label, flags in [
        ("`--no-prefect`", ["--no-prefect"]),
        ("`--no-prefect --library`", ["--no-prefect", "--library", folder / "library.npz"]),
        ("through Prefect", []),
    ]:
        fresh = tempfile.mkdtemp(dir=folder)
        os.environ.update(NUMBA_CACHE_DIR=fresh, XDG_CACHE_HOME=fresh, PREFECT_HOME=fresh)
        seconds[f"The first run after installing, {label}"] = process_cost(*run, *flags)[0]
    commands = {
        "`import numba, zarr, xarray`": (sys.executable, "-c", "import numba, zarr, xarray"),
        "A later run, `--no-prefect`": (*run, "--no-prefect"),
        "A later run, through Prefect": run,
    }
    rounds = [[process_cost(*command)[0] for command in commands.values()] for _ in range(5)]
    later = dict(zip(commands, map(statistics.median, zip(*rounds))))
unit = next(iter(later.values()))
rows = [(label, rounded(time), f"{time / unit:.1f}") for label, time in (later | seconds).items()]
table("start", ("32 × 32 × 1,024, whole process", "Seconds", "Times the imports"), rows)
