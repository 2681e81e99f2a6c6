"""The default run on 512 x 512 x 1024 beside RamanSPy and ramappy, each as a whole process.

RAMANSPY_PYTHON and RAMAPPY_PYTHON may name their interpreters. ramappy needs Python 3.12, and is left out if absent.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr
from tables import Timed, compare, rounded, table
from timing import SPECLOOM, best_of, process_cost

from specloom.kernels.angles import match_spectra

HERE = Path(__file__).parent

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    cube, result = folder / "cube.zarr", folder / "result.zarr"
    process_cost(*SPECLOOM, "simulate", "grains", cube, "--size", 512, "--channels", 1024, "--components", 5)
    stored = zarr.open_group(cube, mode="r")
    run = (*SPECLOOM, "run", cube, "-o", result, "--overwrite")
    process_cost(*run)  # compiles the kernels and builds Prefect's database
    timings = {}  # of each run's stages, by the run's seconds

    def angle(spectra):
        return f"{match_spectra(spectra, stored['truth/spectra'][:])[2].mean():.1f}°"

    def ours(*flags):
        seconds, memory = process_cost(*run, *flags)
        timings[seconds] = zarr.open_group(result, mode="r").attrs["specloom"]["timings"]
        return Timed(seconds, angle(zarr.open_array(result / "unmix/spectra", mode="r")[:]), memory)

    def theirs(peer):
        python = os.environ.get(f"{peer.upper()}_PYTHON", sys.executable)
        if peer == "ramappy" and subprocess.run([python, "-c", "import ramappy"], capture_output=True).returncode:
            return None
        seconds, memory = process_cost(python, HERE / f"{peer}_run.py", cube, 5, folder / "peer.npy")
        return Timed(seconds, angle(np.load(folder / "peer.npy")), memory)

    # The peers' long runs lie between ours, and ours count by their median, so that drift favours neither.
    before = [(ours("--no-prefect"), ours()) for _ in range(3)]
    peer, second = theirs("ramanspy"), theirs("ramappy")
    after = [(ours("--no-prefect"), ours()) for _ in range(2)]
    direct, tracked = (sorted(runs, key=lambda timed: timed.seconds)[2] for runs in zip(*before, *after))
    name = "RamanSPy: despike, penalised polynomial, VCA with NNLS"
    compare("Default run on 512 × 512 × 1,024, whole process, `--no-prefect`", name, direct, peer)
    compare("The same through embedded Prefect", "The same", tracked, peer)
    if second:
        compare("The same, `--no-prefect`", "ramappy: despike, I-ModPoly, N-FINDR with NNLS", direct, second)

    read = best_of(lambda: stored["intensity"][:])[0]
    stages = timings[direct.seconds]
    parts = {
        "Reading the cube once, with Zarr": read,
        "The default run": direct.seconds,
        "`reduce` and `scan`: an eighth of the cube, and then the whole read": stages["reduce"] + stages["scan"],
        "`unmix`": stages["unmix"],
        "`specloom --help`": best_of(lambda: subprocess.run([*SPECLOOM, "--help"], capture_output=True))[0],
    }
    rows = [(label, rounded(seconds), f"{seconds / read:.1f}") for label, seconds in parts.items()]
    table("default run", ("", "Seconds", "Times one read"), rows)
