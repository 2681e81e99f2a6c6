"""`unmix.spectra`: an earlier model, or a user's own references."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, correlation, measured, run, warned, write_cube
from mixtures import AXIS, domains, fluorescence, lines_of, mixed, noisy, spectrum
from samples import lines

from specloom import InputError
from specloom.estimators import Cleaner, Unmixer
from specloom.kernels.simulation.effects import with_effects
from specloom.kernels.simulation.scenes import make_scene
from specloom.report.layers import explore
from specloom.storage.files.location import Location
from specloom.storage.results.result import open_result

LINES, MAPS = lines_of(1, 3), domains(1, 3)
SPECTRA = np.array([spectrum(own) for own in LINES])
DATA = noisy(mixed(LINES, MAPS) + fluorescence(1))


def spoiled(*effects):
    return with_effects(make_scene("grains", (50, 60), 500, 4, snr=26, seed=3), [*effects, "shot"])


def summary(tree):
    return tree.attrs["specloom"]["stages"]["unmix"]


def write_table(path, names, spectra):
    Path(path).write_text(lines([["shift", *names], *np.c_[AXIS, np.transpose(spectra)].tolist()]))
    return path


@pytest.mark.parametrize(
    ("effects", "recipe"),
    [
        (["fringes", "rare", "matrix"], {}),
        (["strain"], {"unmix.model": "phases"}),
        ([], {"unmix.method": "mcr"}),
        ([], {"unmix.nonnegative": True, "unmix.sum_to_one": True}),
    ],
)
def test_a_result_gives_its_own_maps_again(effects, recipe):
    source = write_cube("in.zarr", spoiled(*effects).measure())
    first = run(source, recipe, "first.zarr")
    second = run(source, {"unmix.spectra": "first.zarr"})
    np.testing.assert_array_equal(second["unmix/spectra"], first["unmix/spectra"])
    assert (second["unmix/concentrations"] - first["unmix/concentrations"]).std(("y", "x")).max() < 0.005
    assert set(second["unmix"].variables) == set(first["unmix"].variables) - {"unsteadiness"} and warned(second) == ""
    assert [summary(second).get(key) for key in ("rare", "matrix")] == [
        summary(first).get(key) for key in ("rare", "matrix")
    ]


def test_the_gain_is_restored_for_a_map_too_small_to_show_it_and_not_for_another_detector():
    data = spoiled("fringes").measure()
    first = run(write_cube("in.zarr", data), result="first.zarr")
    small = run(write_cube("small.zarr", data[20:26, 20:26]), {"unmix.spectra": "first.zarr"})
    np.testing.assert_array_equal(small["unmix/detector_gain"], first["unmix/detector_gain"])
    np.testing.assert_allclose(small["unmix/concentrations"], first["unmix/concentrations"][:, 20:26, 20:26], atol=0.02)
    other = run(write_cube("other.zarr", spoiled().measure()), {"unmix.spectra": "first.zarr"})
    assert "detector_gain" not in other["unmix"]


def test_a_saved_model_serves_as_a_result_does():
    (fitted := Unmixer(axis=AXIS).fit(DATA)).save("a.model")
    tree = run(write_cube("in.zarr", DATA[:20], AXIS), {"unmix.spectra": "a.model"})
    np.testing.assert_allclose(
        np.moveaxis(tree["unmix/concentrations"].values, 0, -1), fitted.transform(DATA[:20]), atol=0.01
    )
    Cleaner(AXIS).fit(DATA).save("b.model")
    with pytest.raises(InputError, match="saved cleaner"):
        run("in.zarr", {"unmix.spectra": "b.model"})


@pytest.mark.parametrize(("baseline", "error"), [("project", 0.02), ("arpls", 0.1)])
def test_a_table_of_references_gives_their_multiples_under_their_names(baseline, error):
    glowing = 2 * SPECTRA + [[0], [0], [5000]] * np.exp(-(((AXIS - 900) / 2000) ** 2))
    recipe = {"unmix.spectra": write_table("own.csv", ["wax", "drug", "oil"], glowing), "baseline.method": baseline}
    tree = run(write_cube("in.zarr", DATA, AXIS), recipe)
    np.testing.assert_allclose(2 * tree["unmix/concentrations"], MAPS, atol=error)
    signal = MAPS.sum(axis=(1, 2)) * SPECTRA.sum(axis=1)
    np.testing.assert_allclose(summary(tree)["shares"], signal / signal.sum(), atol=0.03)  # the glow is no signal
    if baseline == "project":
        np.testing.assert_allclose(tree["unmix/spectra"], glowing, rtol=1e-6)
        assert warned(tree) == ""
    drawn = np.array([part.curve.values.sum() for part in explore(*open_result(Location.of("result.zarr"))).parts])
    np.testing.assert_allclose(drawn, 2 * SPECTRA.sum(axis=1), rtol=0.4)
    cli("export", "result.zarr", "-o", "files")
    assert "wax,drug,oil" in Path("files/spectra.csv").read_text()


def test_a_map_in_a_folder_of_references_is_one_reference():
    write_cube("own/first.zarr", noisy(np.tile(SPECTRA[0], (4, 5, 1))), AXIS)
    write_table("own/others.csv", ["second", "third"], SPECTRA[1:])
    tree = run(write_cube("in.zarr", DATA, AXIS), {"unmix.spectra": "own"})
    assert summary(tree)["known"] == ["first", "second", "third"]
    np.testing.assert_allclose(tree["unmix/concentrations"], MAPS, atol=0.02)


def test_references_that_cannot_serve():
    source = write_cube("in.zarr", DATA, AXIS)
    assert "fixed spectra do not explain" in warned(
        run(source, {"unmix.spectra": write_table("a.csv", "ab", SPECTRA[:2])})
    )
    for spectra, words in [([*SPECTRA[:2], 0 * AXIS], "c: it is empty"), (SPECTRA[[0, 1, 0]], "cannot be told apart")]:
        with pytest.raises(InputError, match=words):
            run(source, {"unmix.spectra": write_table("a.csv", "abc", spectra)})
    with pytest.raises(InputError, match=r"1,440 spectra.*--library"):
        run(source, {"unmix.spectra": write_cube("map.zarr", DATA, AXIS)})


def test_measured_raw_materials_give_the_wax_that_unmixing_finds():
    source = measured("maps/wax_1.wdf")
    own = run(source, {"unmix.spectra": str(measured("maps/wax_references"))})
    assert summary(own)["known"] == ["apifil", "butamben", "capryol90", "transcutol"]
    assert (
        max(correlation(own["unmix/concentrations"][0], found) for found in run(source)["unmix/concentrations"]) > 0.8
    )
