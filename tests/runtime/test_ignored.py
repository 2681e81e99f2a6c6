from pathlib import Path

import pytest
from helpers import cli, write_cube

import specloom
from specloom import make_recipe
from specloom.declarations.settings import needs_of
from specloom.recipe import settings
from specloom.runtime.ignored import ignored_settings
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import read_recipe_file


@pytest.mark.parametrize(
    ("given", "ignored"),
    [
        ({"mcr.closure": True, "bayes.chains": 2}, ["bayes.chains", "mcr.closure"]),
        ({"mcr.closure": True, "unmix.method": "mcr", "unmix.model": "phases"}, ["unmix.model"]),
        ({"baseline.order": 3, "baseline.smoothness": 10, "baseline.method": "arpls"}, ["baseline.order"]),
        ({"despike.enabled": False, "despike.width": 5}, ["despike.width"]),
        ({"superres.upsample": 3}, ["superres.upsample"]),
        ({"superres.upsample": 3, "superres.fwhm": 1}, []),
        ({"unmix.method": "none", "peaks.count": 1, "unmix.components": 2}, ["unmix.components"]),
        ({"unmix.method": "none", "reduce.method": "dft", "reduce.energy": 0.9, "unmix.components": 2}, []),
        ({"unmix.matrix": "always", "unmix.model": "linear"}, ["unmix.matrix"]),
        ({"stream.components": 2, "stream.energy": 0.5}, ["stream.energy"]),
    ],
)
def test_which_settings_are_ignored(given, ignored):
    assert [text.split()[0] for text in ignored_settings(make_recipe(given))] == ignored


def test_the_example_recipes_ignore_nothing_and_every_need_names_a_key():
    for path in (Path(__file__).parents[2] / "deploy/recipes").iterdir():
        assert not list(ignored_settings(make_recipe(read_recipe_file(Location.of(path))))), path
    assert {other for _, field in settings() for other in needs_of(field)} <= dict(settings()).keys()


def test_the_warning_is_in_the_terminal_the_store_and_the_report(scene):
    write_cube("in.zarr", scene.measure())
    printed = cli("run", "in.zarr", "-o", "out.zarr", "--no-prefect", "--set", "mcr.closure=true").stdout
    warning = "mcr.closure is ignored, since unmix.method is bh. It needs unmix.method = mcr."
    assert specloom.open("out.zarr").attrs["specloom"]["warnings"] == [warning]
    assert warning in " ".join(printed.split()) and warning in Path("out.zarr/report.html").read_text()
