"""Two workers beside one, on a campaign whose time goes into computing."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from tables import table
from timing import SPECLOOM

from specloom.kernels.simulation.scenes import make_scene

scene, costs = make_scene("grains", (96, 96), 1024, 4), {}
with tempfile.TemporaryDirectory() as name:
    archive = Path(name, "archive")
    archive.mkdir()
    np.savez(archive / "0.npz", cube=scene.measure(), axis=scene.axis)
    for k in range(1, 30):
        (archive / f"{k}.npz").hardlink_to(archive / "0.npz")
    for workers in ("2", "1"):
        started = time.perf_counter()
        command = (*SPECLOOM, "campaign", archive, "-o", Path(name, workers), "--no-prefect", "--workers", workers)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            finished = [time.perf_counter() for line in process.stderr if ": complete" in line]
        costs[workers] = (time.perf_counter() - started, np.diff(finished[3:-2]).mean())
rows = [
    (workers, f"{whole:.0f}", f"{each:.2f}", f"{costs['1'][1] / each:.2f}") for workers, (whole, each) in costs.items()
]
table(
    "workers",
    ("Workers, on 30 maps of 96 × 96 × 1,024", "Seconds", "For each, once under way", "Times one worker"),
    rows,
)
