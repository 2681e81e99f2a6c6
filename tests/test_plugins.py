"""The example plug-in, installed by pip into a folder of its own and used from the command line."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import cli_process, dask_cluster, summary_of, write_cube

import specloom

EXAMPLE = Path(__file__).parent.parent / "examples/plugin"
RUN = ("run", "in.zarr", "-o", "out.zarr", "--no-prefect")
CENTROID = ("--set", "centroid.enabled=true")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--quiet")
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", folder, EXAMPLE], check=True)
    return folder


def using(*folders):
    return {"env": os.environ | {"PYTHONPATH": os.pathsep.join([*map(str, folders), os.environ["PYTHONPATH"]])}}


def offer(folder, name, group, code):
    """A package of one module, whose entry point is its `DECLARED`."""
    (folder / f"{name}-1.0.dist-info").mkdir(parents=True)
    (folder / f"{name}-1.0.dist-info/METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (folder / f"{name}-1.0.dist-info/entry_points.txt").write_text(f"[specloom.{group}]\n{name} = {name}:DECLARED\n")
    (folder / f"{name}.py").write_text(f"from specloom import Recipe\nfrom specloom.plugins import *\n{code}\n")


def test_the_example_is_short():
    assert sum(len(file.read_text().splitlines()) for file in EXAMPLE.glob("*.*")) < 120


def test_its_stage_runs_on_worker_processes_and_its_results_open_without_it(installed, scene):
    data = np.abs(scene.measure())
    data[3, 4] = np.nan
    write_cube("in.zarr", data, scene.axis)
    raw = ("--baseline", "none", "--set", "despike.enabled=false", "--set", "unmix.method=none")
    cli_process(*RUN, *CENTROID, *raw, "--workers", 2, **using(installed))
    tree, expected = specloom.open("out.zarr"), data @ scene.axis / data.sum(axis=-1)
    np.testing.assert_allclose(tree["centroid/position"], expected, rtol=1e-5)
    record = tree.attrs["specloom"]
    assert record["stages"]["centroid"]["mean"] == pytest.approx(np.nanmean(expected))
    assert (record["revisions"]["centroid"], record["plugins"]) == (1, {"centroid": "specloom-centroid 1.0"})

    cli_process("info", "out.zarr")
    cli_process("report", "out.zarr", "-o", "report.html")
    assert "weighted by each cleaned spectrum" in Path("report.html").read_text()
    cli_process("export", "out.zarr", "-o", "files")
    np.testing.assert_allclose(tifffile.imread("files/centroid-position.tif"), expected, rtol=1e-5)
    assert "centroid.enabled was True" in cli_process(*RUN, status=2).stderr
    cli_process(*RUN, "--overwrite")
    assert not Path("out.zarr/centroid").exists()


def test_a_campaign_finds_its_files_and_refreshes_its_stage(installed, tmp_path):
    axis, centres = np.linspace(400, 1800, 300), np.linspace(900, 1300, 12)
    spectra = 50 + 0.01 * axis + 100 * np.exp(-(((axis - centres[:, None]) / 20) ** 2))
    Path("archive").mkdir()
    content = {"format": "spectra", "units": "1/cm", "axis": axis.tolist(), "spectra": spectra.tolist()}
    Path("archive/a.spectra.json").write_text(json.dumps(content, indent=1))
    words = ("campaign", "archive", "-o", "results", "--no-prefect", "--workers", 1, *CENTROID)
    cli_process(*words, "--set", "unmix.method=none", **using(installed))
    np.testing.assert_allclose(specloom.open("results/a.zarr")["centroid/position"], centres, atol=15)
    assert float(summary_of("results")["a.spectra.json"]["centroid"]) == pytest.approx(1100, abs=5)

    newer = Path(shutil.copytree(installed, tmp_path / "newer", ignore=shutil.ignore_patterns("__pycache__")))
    module = newer / "specloom_centroid.py"
    module.write_text(module.read_text().replace("revision=1", "revision=2"))
    planned = cli_process(*words, "--set", "unmix.method=none", "--refresh", "--dry-run", **using(newer)).stdout
    assert "older method: centroid" in planned


def test_workers_need_it_only_when_it_is_used(installed, scene):
    write_cube("in.zarr", scene.measure())
    with dask_cluster(1) as (address, _):
        refused = cli_process(*RUN, *CENTROID, "--scheduler", address, status=2, **using(installed))
        assert "lacks the stage centroid. Install specloom-centroid 1.0" in refused.stderr
        cli_process(*RUN, "--scheduler", address, **using(installed))
    assert "Nothing to do" in cli_process(*RUN).stderr


def test_one_that_fails_to_load_is_named_and_stops_nothing_else(installed, scene, tmp_path):
    stage = "DECLARED = Stage(revision=1, wanted=lambda recipe: True, {})".format
    faulty = {
        "lacking": ("stages", "import a_package_that_is_absent"),
        "leaving": ("stages", "raise SystemExit(3)"),
        "mistyped": ("readers", "DECLARED = 5"),
        "usurping": ("stages", stage("name='unmix'")),
        "escaping": ("stages", stage("name='../up'")),
        "orphaned": ("stages", stage("name='late', after=('absent',)")),
    }
    for name, (group, code) in faulty.items():
        offer(tmp_path / "site", name, group, code)
    offer(tmp_path / "site", "a_follower", "stages", stage("name='follower', after=('centroid',)"))
    touchy = "DECLARED = Reader(name='Touchy', endings=('.t',), recognises=lambda file: 1 / 0, read=print)"
    offer(tmp_path / "site", "touchy", "readers", touchy)
    np.save("in.npy", scene.measure())
    done = cli_process(
        "run", "in.npy", "-o", "out.zarr", "--no-prefect", *CENTROID, **using(installed, tmp_path / "site")
    )
    assert [done.stderr.count(f"The plug-in {name} ({name} 1.0)") for name in faulty] == [1] * len(faulty)
    assert "a_package_that_is_absent" in done.stderr
    assert list(specloom.open("out.zarr").attrs["specloom"]["stages"])[-3:] == ["unmix", "centroid", "follower"]


def test_its_settings_are_checked_and_listed(installed):
    assert "[centroid]" in cli_process("recipe", **using(installed)).stdout
    assert (
        "did you mean centroid.enabled"
        in cli_process(*RUN, "--set", "centroid.enable=1", status=2, **using(installed)).stderr
    )
    assert (
        "it takes true or false"
        in cli_process(*RUN, "--set", "centroid.enabled=7", status=2, **using(installed)).stderr
    )


def test_a_step(scene):
    code = """
class Power(Settings):
    by: float = setting(1.0, "a number", "The exponent")
DECLARED = Step(name="power", revision=3, settings=Power, apply=lambda spectra, axis, own: abs(spectra) ** own.by)
"""
    offer(site := Path("site").absolute(), "power", "steps", code)
    write_cube("in.zarr", data := scene.measure(), scene.axis)
    raw = ("--baseline", "none", "--set", "despike.enabled=false", "--set", "baseline.save=true")
    cli_process(*RUN, *raw, "--step", "power:by=0.5", "--workers", 2, **using(site))
    tree = specloom.open("out.zarr")
    np.testing.assert_allclose(tree["baseline/intensity"], np.sqrt(np.abs(data)), rtol=1e-5)
    assert tree.attrs["specloom"]["revisions"]["power step"] == 3
    cli_process("report", "out.zarr", "-o", "report.html")
