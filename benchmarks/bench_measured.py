"""Accuracy on simulated lines, on measured spectra and on measured mixtures, beside pyMCR, NMF and VCA."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import ramanspy
import xarray
from measured import CLEANING, load, mixed_effects, scene_of
from pymcr.mcr import McrAR
from sklearn.decomposition import NMF
from tables import table

import specloom
from specloom.kernels.angles import match_spectra
from specloom.kernels.unmixing.mcr import purest_rows

warnings.simplefilter("ignore")
logging.disable(logging.INFO)  # pyMCR reports every stop
SEEDS = range(10)


def run(data, axis, recipe=None):
    dimensions = ("y", "x", "spectral") if data.ndim == 3 else ("sample", "spectral")
    cube = xarray.DataArray(data, {"spectral": axis}, dimensions)
    return specloom.run(cube, Path(folder, "result.zarr"), recipe, prefect=False, overwrite=True)


def peers(rows, axis, count):
    np.random.seed(0)  # VCA draws from NumPy's global state
    some = rows[:: -(-len(rows) // 1000)]
    mcr = McrAR("NNLS", "NNLS", max_iter=100, tol_increase=None)
    mcr.fit(some, ST=np.abs(rows[purest_rows(rows, count)]))
    nmf = NMF(count, init="nndsvda", max_iter=1000).fit(rows.clip(0))
    vca = ramanspy.analysis.unmix.VCA(n_endmembers=count, abundance_method="ucls")
    return [mcr.ST_opt_, nmf.components_, np.array(vca.apply(ramanspy.SpectralContainer(rows, axis))[1])]


def ours(data, axis, settings=None):
    return [run(data, axis, (settings or {}) | {"unmix.model": m})["unmix/spectra"].values for m in ("auto", "linear")]


def errors(found, true):
    """Each method's mean angle, and whether it has the right number."""
    return [(match_spectra(spectra, true)[2].mean(), len(spectra) == len(true)) for spectra in found]


def on_scene(scene):
    data = scene.measure()
    clean = run(data, scene.axis, CLEANING)["baseline/intensity"].values.reshape(-1, len(scene.axis)).astype(float)
    return errors(ours(data, scene.axis) + peers(clean, scene.axis, len(scene.spectra)), scene.mean_spectra)


with tempfile.TemporaryDirectory() as folder:
    rows = []
    for label, make in {
        "Simulated lines": lambda seed: scene_of(seed, spectra="simulated"),
        "Any four measured spectra, mixed by simulation": lambda seed: scene_of(seed, apart=0),
        "Measured spectra at least 40° apart, with effects": lambda seed: scene_of(seed, mixed_effects(seed)),
    }.items():
        angles, right = np.transpose([on_scene(make(seed)) for seed in SEEDS], (2, 1, 0))
        cells = [f"{np.median(values):.1f}°" for values in angles]
        rows.append(
            [label, *(f"{cell}, {n:.0f} of {len(SEEDS)}" for cell, n in zip(cells[:2], right.sum(1))), *cells[2:]]
        )
    for label, name, settings in [
        ("Three sugars, 21 mixtures made of their measured spectra", "sugars", None),
        ("13 solvents, 92 measured mixtures; all are told the number", "solvents", {"unmix.components": 13}),
    ]:
        data, axis, true = (load(f"mixtures/{name}.npz")[key].astype(float) for key in ("intensity", "axis", "spectra"))
        found = ours(data, axis, settings) + peers(data, axis, len(true))
        rows.append([label, *(f"{angle:.1f}°" for angle, _ in errors(found, true))])
    table("measured", ("Data", "Specloom, and right counts", "`linear`", "pyMCR", "NMF", "VCA"), rows)
