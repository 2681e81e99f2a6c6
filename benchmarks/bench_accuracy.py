"""Unmixing fluorescent, spiky maps beside scikit-learn's NMF, which is told the number of components."""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
from measured import CLEANING, scene_of
from sklearn.decomposition import NMF
from tables import Timed, compare
from timing import best_of

import specloom
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene

warnings.simplefilter("ignore")
SEEDS = range(3)


def measure(scene, result):
    """Seconds and mean angle of each, and whether Specloom counted right. NMF gets a cube that is already clean."""

    def run(recipe=None):
        return specloom.run(cube, result, recipe, prefect=False, overwrite=True)

    cube = scene.measure()
    clean = run(CLEANING)["baseline/intensity"].values.reshape(-1, cube.shape[-1]).clip(0)
    ours = best_of(lambda: run()["unmix/spectra"].values, 1)
    peer = best_of(lambda: NMF(len(scene.spectra), init="nndsvda", max_iter=1000).fit(clean).components_, 1)
    figures = [(seconds, match_spectra(found, scene.spectra)[2].mean()) for seconds, found in (ours, peer)]
    return np.ravel(figures), len(ours[1]) == len(scene.spectra)


with tempfile.TemporaryDirectory() as folder:
    result = Path(folder, "result.zarr")
    measure(make_scene(shape=(16, 16)), result)  # loads both programs
    kinds = {
        f"`{layout}`, {count} components": [make_scene(layout, (90, 110), 1024, count, seed=seed) for seed in SEEDS]
        for layout, count in [("grains", 5), ("mixed", 3), ("particles", 4)]
    }
    if "SPECLOOM_TEST_DATA" in os.environ:
        kinds["measured spectra, mixed by simulation"] = [scene_of(seed) for seed in SEEDS]
    for kind, scenes in kinds.items():
        figures, right = zip(*(measure(scene, result) for scene in scenes))
        seconds, angle, peer_seconds, peer_angle = np.mean(figures, axis=0)
        compare(
            f"Default run on {kind}",
            "scikit-learn's NMF, told the number" if "grains" in kind else "The same",
            Timed(seconds, f"{angle:.1f}°, counted right in {sum(right)} of {len(right)}"),
            Timed(peer_seconds, f"{peer_angle:.1f}°"),
        )
