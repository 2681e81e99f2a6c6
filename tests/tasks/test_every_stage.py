"""What holds for every stage."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from helpers import RAW, cli, run, write_cube
from series import AXIS, drifting, noisy, peaks_of

import specloom
from specloom.recipe import settings
from specloom.runtime.pipeline import STAGES


def test_every_setting_is_read_and_belongs_to_a_stage():
    package = Path(specloom.__file__).parent
    source = "".join(path.read_text() for path in package.rglob("*.py") if path.name != "recipe.py")
    for key, _ in settings():
        assert re.search(rf"\w\.{key.rpartition('.')[2]}\b", source), key
        only_turns_one_on = key in ("baseline.save", "superres.save_cube")
        assert only_turns_one_on or any(stage.depends_on(key) for stage in STAGES), key


@pytest.mark.parametrize("stored", [False, True])
def test_a_coordinate_named_like_a_result_array_is_kept_beside_it(stored):
    position, height, fwhm = drifting(20)
    along = {"position": ("sample", np.linspace(0, 5, 20)), "spectral": AXIS}
    series = xarray.DataArray(noisy(peaks_of(AXIS, position, height, fwhm)), along, ("sample", "spectral"), "intensity")
    if stored:
        series.to_zarr("series.zarr", consolidated=False)
    tree = run("series.zarr" if stored else series, RAW | {"unmix.method": "none", "peaks.count": 4})
    np.testing.assert_array_equal(tree["peaks/sample_position"], series["position"])
    assert tree["peaks/position"].dims == ("peak", "sample")


def test_missing_values_of_an_integer_cube_are_exported_as_nan():
    counts = np.arange(60, dtype="i2").reshape(2, 3, 10)
    zarr.open_array(f"{write_cube('cube.zarr', counts)}/intensity").attrs["missing_value"] = 7
    cli("export", "cube.zarr", "-o", "files")
    np.testing.assert_array_equal(np.fromfile("files/cube.dat", "<f4"), np.where(counts == 7, np.nan, counts).ravel())


def test_compiling_is_announced_only_when_it_happens(scene, tmp_path):
    write_cube("cube.zarr", scene.measure())

    def notices(*flags):
        words = ("run", "cube.zarr", "-o", "out.zarr", "--overwrite", "--no-prefect", "--set", "despike.enabled=false")
        saving = ("--set", "unmix.method=none", "--set", "baseline.save=true")
        done = cli(*words, *saving, *flags, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        return done.stderr.count("Compiling")

    assert [notices("--baseline", method) for method in ("none", "none", "mazet")] == [1, 0, 1]
