"""The steps beside plain NumPy, and what they add to the default run on 512 x 512 x 1024."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from tables import Timed, compare, rounded, table
from threadpoolctl import threadpool_limits
from timing import SPECLOOM, best_of, process_cost

from specloom import kernels

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import literal_mie


def by_lstsq(spectra, axis, reference):
    terms = np.c_[reference, np.vander(np.linspace(-1, 1, len(axis)), 3)].astype(spectra.dtype)
    amounts = np.linalg.lstsq(terms, spectra.T)[0]
    return (spectra - amounts[1:].T @ terms[:, 1:].T) / amounts[0, :, None]


with threadpool_limits(1):
    axis = np.linspace(1000, 3900, 1024)
    (seen, pure), reference = literal_mie.cells(axis, 60), literal_mie.protein(axis, 0.1)
    block = np.resize(seen, (4096, 1024)).astype("f4")
    ours, peer = (Timed(best_of(lambda f=f: f(block, axis, reference), 5)[0]) for f in (kernels.emsc, by_lstsq))
    compare("EMSC of 4,096 × 1,024, one core", "NumPy's `lstsq`", ours, peer)
    timed = [
        best_of(lambda: kernels.mie(seen, axis, reference, weights=False)),
        best_of(lambda: [literal_mie.me_emsc(row, axis, reference) for row in seen], 1),
    ]
    ours, peer = (Timed(seconds, f"{np.std(found - pure):.4f} off") for seconds, found in timed)
    compare("ME-EMSC of 60 simulated cells, one core", "The paper in NumPy", ours, peer)

with tempfile.TemporaryDirectory() as folder:
    process_cost(*SPECLOOM, "simulate", "grains", f"{folder}/in", "--size", 512, "--channels", 1024, "--components", 5)
    run = (*SPECLOOM, "run", f"{folder}/in", "-o", f"{folder}/out", "--overwrite", "--no-prefect")
    lists = [(), ("derivative", "snv"), ("smooth",), ("normalise",), ("emsc",)]
    rounds = [[process_cost(*run, *(f"--step={step}" for step in steps)) for steps in lists] for _ in range(4)]
    costs = np.median(rounds[1:], axis=0)  # the first compiles
    rows = [
        (", ".join(s) or "None", rounded(t), f"{t / costs[0, 0]:.2f}", rounded(gb)) for s, (t, gb) in zip(lists, costs)
    ]
    table("steps", ("Steps", "Seconds", "Over the default run", "Peak GB"), rows)
