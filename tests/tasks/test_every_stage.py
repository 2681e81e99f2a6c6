"""What holds for every stage."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
import xarray
import zarr
from helpers import RAW, cli, cli_process, run, warned, write_cube
from samples import lines
from series import AXIS, drifting, noisy, peaks_of

import specloom
from specloom.declarations import registry
from specloom.declarations.registry import built_in_stages, keys_of
from specloom.declarations.settings import Settings
from specloom.declarations.stage import Deferred, Stage, nothing
from specloom.kernels.cleaning import polynomial
from specloom.kernels.simulation.scenes import make_scene
from specloom.recipe import settings


def test_every_setting_that_affects_results_belongs_to_a_stage():
    claimed = set().union(*map(keys_of, built_in_stages()))
    elsewhere = {"baseline.save", "superres.save_cube", "train.size", "train.method"}
    assert claimed - {"steps.files"} == {key for key, _ in settings()} - elsewhere


@pytest.mark.parametrize("stage", built_in_stages(), ids=lambda stage: stage.name)
def test_every_stage_has_the_same_shape(stage):
    usual = {name: f"work:{name}" for name in ("check", "per_block", "run")}
    usual |= {"report": "report:sections", "explore": "explore:exploration", "export": "export:files"}
    for part, place in usual.items():
        if (declared := getattr(stage, part)) not in (getattr(Stage, part), nothing):
            assert declared == Deferred(f"specloom.tasks.{stage.name}.{place}")
            assert callable(resolve_name(declared.name))


def test_every_setting_is_read_by_a_run_that_depends_on_it(monkeypatch):
    """Reads are observed, so a key that is declared and then ignored fails here."""
    read, sections = set(), {model: name for name, model in registry.sections().items()}

    def observed(section, name):
        read.add(f"{sections[type(section)]}.{name}" if type(section) in sections else name)
        return object.__getattribute__(section, name)

    scene = make_scene("grains", (12, 14), 120, 2, seed=2)
    write_cube("cube.zarr", scene.measure(), scene.axis)
    Path("library.csv").write_text(lines([["shift", "a", "b"], *np.c_[scene.axis, scene.spectra.T].tolist()]))
    Path("table.csv").write_text(lines([[0, *scene.axis], *np.c_[:14, scene.measure()[0]].tolist()]))
    np.save("array.npy", scene.measure())
    np.save("psf.npy", np.outer([1, 4, 9, 4, 1], [1, 4, 9, 4, 1]))
    monkeypatch.setattr(Settings, "__getattribute__", observed)
    run("cube.zarr", {"superres.psf": "psf.npy", "fingerprint.library": "library.csv", "stream.components": 2})
    run("array.npy", {"reduce.method": "dft", "baseline.method": "asls", "peaks.count": 1})
    run("table.csv", {"unmix.method": "bayes", "bayes.sweeps": 10, "bayes.burn_in": 0})
    run("cube.zarr", {"unmix.method": "mcr", "deconvolve.fwhm": 30, "particles.enabled": True})
    run("cube.zarr", {"unmix.method": "none", "bands.windows": "A=600,1000"})
    assert {key for key, _ in settings()} - read == set()


def test_declarations_load_nothing_heavy():
    code = "import sys, specloom.recipe as r; r.make_recipe(); print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "pydantic" in loaded and not {"numpy", "numba", "matplotlib", "prefect", "zarr"} & set(loaded)


@pytest.mark.parametrize(
    ("recipe", "what"),
    [
        ({"baseline.method": "mazet"}, "mazet baseline stopped at its iteration limit for 168 spectra."),
        ({"baseline.save": True}, "168 spectra of the saved cube"),
        ({"baseline.method": "mazet", "stream.components": 2}, "168 streamed spectra"),
        ({"stream.mode": "archetypes", "stream.components": 2}, "168 streamed spectra"),
        ({"baseline.method": "mazet", "fingerprint.library": "library.csv"}, "2 library entries"),
    ],
)
def test_a_baseline_that_stops_at_its_limit_is_a_warning(recipe, what, monkeypatch):
    scene = make_scene("grains", (12, 14), 120, 2, seed=2)
    write_cube("cube.zarr", scene.measure(), scene.axis)
    Path("library.csv").write_text(lines([["shift", "a", "b"], *np.c_[scene.axis, scene.spectra.T].tolist()]))
    assert "iteration limit" not in warned(run("cube.zarr", recipe))
    monkeypatch.setattr(polynomial, "mazet", partial(polynomial.mazet, max_iterations=1))
    assert what in warned(run("cube.zarr", recipe))


def test_a_stream_in_python_warns_of_such_baselines(scene, monkeypatch):
    monkeypatch.setattr(polynomial, "mazet", partial(polynomial.mazet, max_iterations=1))
    stream = specloom.Stream(scene.axis, 3, {"baseline.method": "mazet"})
    stream.add(scene.measure()[0])
    with pytest.warns(specloom.DoubtfulResult, match="52 streamed spectra"):
        stream.estimate()


@pytest.mark.parametrize("stored", [False, True])
def test_a_coordinate_named_like_a_result_array_is_kept_beside_it(stored):
    position, height, fwhm = drifting(20)
    along = {"position": ("sample", np.linspace(0, 5, 20)), "spectral": AXIS}
    along |= {name: ("sample", np.arange(20.0) + k) for k, name in enumerate(["area", "band"])}
    series = xarray.DataArray(noisy(peaks_of(AXIS, position, height, fwhm)), along, ("sample", "spectral"), "intensity")
    if stored:
        series.to_zarr("series.zarr", consolidated=False)
    recipe = {"unmix.method": "none", "peaks.count": 4, "bands.windows": "A=0,90"}
    tree = run("series.zarr" if stored else series, RAW | recipe)
    np.testing.assert_array_equal(tree["peaks/sample_position"], series["position"])
    assert tree["peaks/position"].dims == ("peak", "sample")
    for name in ("area", "band"):
        np.testing.assert_array_equal(tree[f"peaks/{name}"], series[name])
        np.testing.assert_array_equal(tree[f"bands/sample_{name}"], series[name])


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
        done = cli_process(*words, *saving, *flags, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        assert ("Compiling cleaning: polynomial" in done.stderr) == ("mazet" in flags)
        return done.stderr.count("Compiling kernels")

    assert [notices("--baseline", method) for method in ("none", "none", "mazet")] == [1, 0, 1]
