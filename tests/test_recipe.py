import tomllib

import numpy as np
import pytest
from helpers import cli

from specloom import InputError, make_recipe
from specloom.cli.options import build_recipe
from specloom.recipe import flatten


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"unmix.componets": 3}, "did you mean unmix.components"),
        ({"components": 3}, "did you mean unmix.components"),
        ({"basline": {"method": "none"}}, "did you mean baseline.method"),
        ({"baseline": "none"}, "did you mean baseline.method"),
        ({"unmix.components": 0}, "unmix.components cannot be 0"),
        ({"unmix.components": True}, "unmix.components cannot be True"),
        ({"baseline.method": "poly"}, "project, mazet"),
        ({"superres.fwhm": [1, float("nan")]}, "superres.fwhm"),
        ({"superres.upsample": 5}, "1 to 4"),
        ({"seed": -1}, "seed"),
        ({"superres.fwhm": 1, "unmix.method": "none"}, "unmixed maps"),
    ],
)
def test_a_bad_setting_is_named(values, message):
    with pytest.raises(InputError, match=message):
        make_recipe(values)


def test_reduction_is_skipped_with_unmixing_unless_asked_for():
    assert make_recipe({"unmix.method": "none"}).reduce.method == "none"
    assert make_recipe({"unmix.method": "none", "reduce.method": "pca"}).reduce.method == "pca"


def test_a_recipe_survives_being_stored():
    recipe = make_recipe({"superres": {"fwhm": np.float32(2), "ridge": [0, 1e-3]}, "unmix.components": np.int64(2)})
    assert make_recipe(recipe.model_dump(mode="json")) == recipe


def test_flags_win_over_set_and_set_over_the_file(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/r.toml").write_text('seed = 4\n[unmix]\ncomponents = 2\n[superres]\npsf = "psf.npy"\nupsample = 1')
    recipe = build_recipe(
        "in/r.toml",
        ["unmix.components=3", "superres.upsample = 3", "baseline.method=asls"],
        {"unmix.components": "5", "crop.range": "400,1800"},
    )
    assert (recipe.seed, recipe.unmix.components, recipe.superres.upsample) == (4, 5, 3)
    assert (recipe.baseline.method, recipe.crop.range) == ("asls", (400, 1800))
    assert recipe.superres.psf == str(tmp_path / "in/psf.npy")


def test_the_printed_recipe_is_the_default_one():
    printed = tomllib.loads(cli("recipe").stdout)
    assert len(flatten(printed)) > 15
    assert make_recipe(printed) == make_recipe()
