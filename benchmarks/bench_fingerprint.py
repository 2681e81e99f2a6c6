"""Library matching beside a Python NN-OMP and scikit-learn's OMP on one core.

Uses the measured RamanBiolib library if SPECLOOM_TEST_DATA is set, and a simulated one of its size otherwise.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from sklearn.linear_model import orthogonal_mp_gram
from tables import Timed, compare, rounded, table
from threadpoolctl import threadpool_limits
from timing import SPECLOOM, best_of, process_cost

from specloom import kernels
from specloom.kernels.simulation.scenes import make_scene

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from literal_pursuit import canonical_nnomp

if "SPECLOOM_TEST_DATA" in os.environ:
    library = np.load(Path(os.environ["SPECLOOM_TEST_DATA"], "ramanbiolib/library.npz"))["spectra"].astype(float)
    origin = "measured"
else:
    library = make_scene("mixed", (8, 8), 1351, 141).spectra
    origin = "simulated"
rng, basis = np.random.default_rng(0), kernels.spline_basis(np.arange(library.shape[1]))


def measure(clean, snr=30):
    deviation = np.sqrt(np.mean(clean**2, axis=1, keepdims=True)) * 10 ** (-snr / 20)
    spectra = (clean + deviation * rng.normal(size=clean.shape)).astype("f4")
    kernels.project_out(spectra, basis)
    return spectra, deviation


entries = library.copy()
kernels.project_out(entries, basis)
entries /= np.linalg.norm(entries, axis=1, keepdims=True)
index = np.array([rng.choice(len(library), 2, replace=False) for _ in range(4000)])
spectra, deviation = measure(np.einsum("nk,nkl->nl", 0.05 + 0.9 * rng.dirichlet([1, 1], 4000), library[index]))
some, columns = spectra[:1000].astype(float), np.ascontiguousarray(entries.T)
methods = {
    "Specloom": lambda: [row[row >= 0] for row in kernels.match_library(spectra, entries).entry],
    "Python NN-OMP on SciPy's NNLS, told the noise": lambda: [
        np.flatnonzero(canonical_nnomp(row, columns, 5, 4.7 * noise)) for row, noise in zip(some, deviation)
    ],
    "scikit-learn's OMP, told the number": lambda: [
        np.flatnonzero(row) for row in orthogonal_mp_gram(entries @ columns, entries @ some.T, n_nonzero_coefs=2).T
    ],
}
with threadpool_limits(1):
    results = {name: best_of(method, 5) for name, method in methods.items()}
timed = {
    name: Timed(seconds / len(found), f"{np.mean([set(a) == set(b) for a, b in zip(found, index)]):.1%} exact")
    for name, (seconds, found) in results.items()
}
ours = timed.pop("Specloom")
for work, name in zip([f"Naming a pair from 141 {origin} entries, at 30 dB", "The same"], timed):
    compare(work, name, ours, timed[name])

with tempfile.TemporaryDirectory() as name:
    folder, large = Path(name), make_scene("mixed", (8, 8), 1024, 10_000)
    process_cost(*SPECLOOM, "simulate", "grains", folder / "cube.zarr", "--size", 256, "--channels", 1024)
    np.savez(folder / "library.npz", spectra=large.spectra.astype("f4"), axis=large.axis)
    words = ("run", folder / "cube.zarr", "-o", folder / "out.zarr", "--library", folder / "library.npz")
    seconds, memory = process_cost(*SPECLOOM, *words, "--workers", 2, "--no-prefect")
row = ("10,000 entries on 256 × 256 × 1,024, with two worker processes", rounded(seconds), rounded(memory))
table("large library", ("", "Seconds", "Peak GB"), [row])
