"""A campaign over many small acquisitions: its cost for each, its memory, a second pass, and two workers beside one."""

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from tables import rounded, table
from timing import SPECLOOM, process_cost

from specloom.kernels.simulation.scenes import make_scene

count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
scene, rows = make_scene("grains", (16, 16), 200, 2), []
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    for k in range(count):
        (folder / f"archive/{k % 10}").mkdir(parents=True, exist_ok=True)
        np.savez(folder / f"archive/{k % 10}/{k}.npz", cube=replace(scene, seed=k).measure(), axis=scene.axis)

    def cost(label, number, output, *flags):
        seconds, memory = process_cost(*SPECLOOM, "campaign", folder / "archive", "-o", folder / output, *flags)
        rows.append((label, f"{number:,}", rounded(seconds), f"{seconds / number:.3f}", f"{memory:.2f}"))

    process_cost(*SPECLOOM, "campaign", folder / "archive", "-o", folder / "warm", "--include", "0.npz")
    fifth = ("--include", "[01]/*")
    cost("Through Prefect, two workers", count // 5, "fifth", *fifth)
    cost("Through Prefect, two workers", count, "all")
    cost("The same again, with nothing to do", count, "all")
    cost("`--no-prefect`, two workers", count // 5, "two", *fifth, "--no-prefect", "--workers", 2)
    cost("`--no-prefect`, one worker", count // 5, "one", *fifth, "--no-prefect", "--workers", 1)
table("campaign", ("Maps of 16 × 16 × 200, start-up included", "Acquisitions", "Seconds", "For each", "Peak GB"), rows)
