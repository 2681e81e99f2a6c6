"""How often a wrong result has no warning, and a right one has one, on measured spectra with mixed effects."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray
from measured import mixed_effects, scene_of
from tables import table

import specloom
from specloom.kernels.angles import match_spectra

warnings.simplefilter("ignore")
SEEDS = range(1000, 1200)
WRONG_DEGREES = 10


def judge(seed, result):
    """Whether the count is right, the mean angle, and whether there is a warning."""
    scene = scene_of(seed, mixed_effects(seed))
    cube = xarray.DataArray(scene.measure(), {"spectral": scene.axis}, ("y", "x", "spectral"))
    tree = specloom.run(cube, result, prefect=False, overwrite=True)
    found, true = tree["unmix/spectra"].values, scene.mean_spectra
    return len(found) == len(true), match_spectra(found, true)[2].mean(), bool(tree.attrs["specloom"]["warnings"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        counted, angle, warned = map(np.array, zip(*(judge(seed, Path(folder, "result.zarr")) for seed in SEEDS)))
    kinds = {
        f"Right: the count, and within {WRONG_DEGREES}°": counted & (angle <= WRONG_DEGREES),
        f"{WRONG_DEGREES}° to 15° off": counted & (angle > WRONG_DEGREES) & (angle <= 15),
        "Over 15° off, or miscounted": ~counted | (angle > 15),
    }
    rows = [(label, kind.sum(), (kind & warned).sum(), (kind & ~warned).sum()) for label, kind in kinds.items()]
    table("warnings", ("Result", "Scenes", "With a warning", "Without"), rows)
