"""The default run on 512 x 512 x 1024 beside RamanSPy, each as a whole process."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr
from timing import SPECLOOM, best_of, print_table, process_cost

from specloom.kernels.angles import match_spectra

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    cube, result = folder / "cube.zarr", folder / "result.zarr"
    process_cost(*SPECLOOM, "simulate", "grains", cube, "--size", 512, "--channels", 1024, "--components", 5)
    stored = zarr.open_group(cube, mode="r")
    run = (*SPECLOOM, "run", cube, "-o", result, "--overwrite")
    process_cost(*run)  # compiles the kernels and builds Prefect's database

    costs = {}
    for label, flags in [("--no-prefect", ["--no-prefect"]), ("through embedded Prefect", [])]:
        cost = min(process_cost(*run, *flags) for _ in range(3))
        costs[f"Specloom, {label}"] = (*cost, zarr.open_array(result / "unmix/spectra", mode="r")[:])
    peer = process_cost(sys.executable, Path(__file__).with_name("ramanspy_run.py"), cube, 5, folder / "peer.npy")
    costs["RamanSPy: despike, penalised polynomial, VCA with NNLS"] = (*peer, np.load(folder / "peer.npy"))

    rows = [
        (label, f"{seconds:.1f}", f"{peer[0] / seconds:.1f}", f"{memory:.2f}", f"{angles.mean():.1f}")
        for label, (seconds, memory, spectra) in costs.items()
        for angles in [match_spectra(spectra, stored["truth/spectra"][:])[2]]
    ]
    rows.append(("Reading the cube once", f"{best_of(lambda: stored['intensity'][:])[0]:.1f}", "", "", ""))
    print_table(("Default run", "Seconds", "Times the peer", "Peak GB", "Spectra off by, degrees"), rows)
