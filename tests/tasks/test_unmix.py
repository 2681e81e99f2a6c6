from dataclasses import replace

import numpy as np
import pytest
import xarray
from helpers import CLEAN, RAW, accuracy, correlation, run, warned, write_cube
from pybaselines import Baseline

from specloom import InputError
from specloom.geometry import blocks
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene


@pytest.mark.parametrize(("layout", "components"), [("particles", 1), ("grains", 4), ("mixed", 3), ("mixed", 12)])
def test_the_default_recipe(layout, components):
    scene = make_scene(layout, (70, 80), 700, components, seed=components, snr=23)
    tree = run(scene.measure())
    angle, worst = accuracy(tree, scene)
    assert angle < 3.5 and worst > 0.99
    assert warned(tree) == ""
    np.testing.assert_allclose(tree["unmix/concentrations"].max(("y", "x")), 1, rtol=1e-6)
    assert (
        np.diff(tree["unmix/concentrations"].sum(("y", "x")) * abs(tree["unmix/spectra"]).sum("spectral")) <= 0
    ).all()
    assert tree.attrs["specloom"]["recipe"]["unmix"]["components"] == components


@pytest.mark.parametrize("method", ["pca", "dft", "mnf"])
def test_the_model_gives_the_data_back_in_its_units(method):
    scene = make_scene("grains", (30, 40), 300, 3, **CLEAN)
    data = scene.measure()
    tree = run(data, RAW | {"reduce.method": method})
    assert accuracy(tree, scene)[0] < 1.5
    weights = tree["reduce/weights"].values
    misfit = (data - np.einsum("kyx,kl->yxl", tree["unmix/concentrations"], tree["unmix/spectra"])) * weights
    np.testing.assert_allclose(
        tree["unmix/residual"], np.linalg.norm(misfit, axis=2) / np.linalg.norm(data * weights, axis=2), rtol=1e-3
    )
    lack_of_fit = tree.attrs["specloom"]["stages"]["unmix"]["lack_of_fit"]
    assert lack_of_fit == pytest.approx(np.linalg.norm(misfit) / np.linalg.norm(data * weights), rel=1e-4)


def test_a_component_in_one_pixel_of_two_thousand_is_found_in_a_million():
    tile, rng = make_scene("grains", (100, 100), 96, 4, **CLEAN), np.random.default_rng(0)
    maps = np.tile(tile.concentrations, (1, 10, 10))
    maps[0] += maps[3]
    maps[3] = rng.random((1000, 1000)) < 0.0005
    maps[:3] *= 1 - 0.8 * maps[3]
    scene = replace(tile, concentrations=maps, snr=25)
    data = np.vstack([scene.measure((slice(top, top + 100), slice(0, 1000))) for top in range(0, 1000, 100)])
    tree = run(data, {"baseline.method": "none"})
    assert accuracy(tree, scene)[0] < 1.5
    np.testing.assert_array_equal(tree["unmix/concentrations"][3] > 0.5, maps[3] > 0)


def test_a_particle_with_sharp_lines_is_a_component_and_not_spikes(scene):
    data = scene.measure()
    data[10:12, 20:22, [50, 140, 230]] += 4000
    tree = run(data)
    assert tree["scan/spikes"][10:12, 20:22].sum() == 0
    assert (tree["unmix/concentrations"][3] > 0.5).sum() == 4


def test_spikes_leave_no_trace(scene):
    with_spikes, without = run(scene.measure()), run(replace(scene, spike_rate=0).measure())
    assert with_spikes["scan/spikes"].sum() > 10
    np.testing.assert_allclose(with_spikes["unmix/concentrations"], without["unmix/concentrations"], atol=0.02)


def test_a_few_very_noisy_spectra_are_not_components(scene):
    data = scene.measure()
    data[5:9, 7] += np.random.default_rng(0).normal(0, 300, (4, 300)).astype("f4")
    assert len(run(data)["unmix/spectra"]) == 3


def test_very_strong_fluorescence_is_not_a_component():
    scene = make_scene("mixed", (50, 60), 400, 3, snr=45, fluorescence=30, spike_rate=0)
    assert accuracy(run(scene.measure()), scene)[1] > 0.995


@pytest.mark.parametrize("nonnegative", [False, True])
def test_sum_to_one_gives_true_fractions(nonnegative):
    scene = make_scene("grains", (30, 40), 300, 3, **CLEAN)
    tree = run(scene.measure(), RAW | {"unmix.sum_to_one": True, "unmix.nonnegative": nonnegative})
    maps, order = tree["unmix/concentrations"].values, match_spectra(tree["unmix/spectra"].values, scene.spectra)[1]
    np.testing.assert_allclose(maps.sum(axis=0), 1, atol=1e-5)
    np.testing.assert_allclose(maps[order], scene.concentrations, atol=0.06)
    assert (maps.min() >= 0) == nonnegative


def test_fixed_spectra_keep_their_order_and_scale(scene):
    data = scene.measure()
    first = run(write_cube("a.zarr", data), result="first.zarr")
    second = run(write_cube("b.zarr", data[:9] / 2), {"unmix.spectra": "first.zarr", "crop.range": [320, 1880]})
    np.testing.assert_allclose(second["unmix/concentrations"], first["unmix/concentrations"][:, :9] / 2, atol=0.02)
    other = make_scene("grains", (20, 20), 300, 3, seed=9).measure()
    assert "fixed spectra do not explain" in warned(run(write_cube("c.zarr", other), {"unmix.spectra": "first.zarr"}))
    with pytest.raises(InputError, match="covers only part"):
        run(write_cube("d.zarr", data, axis=np.linspace(200, 1100, 300)), {"unmix.spectra": "first.zarr"})


def test_fixed_spectra_may_lack_the_part_of_the_axis_that_the_laser_disturbs(scene):
    first = run(write_cube("a.zarr", data := scene.measure()), result="first.zarr")
    longer = write_cube("b.zarr", np.pad(data, [(0, 0), (0, 0), (40, 0)], "edge"), np.r_[100:300:5, scene.axis])
    second = run(longer, {"unmix.spectra": "first.zarr"})
    np.testing.assert_allclose(second["unmix/concentrations"], first["unmix/concentrations"], atol=0.02)


def test_blocks_do_not_change_the_answer(scene, monkeypatch):
    whole = run(write_cube("a.zarr", scene.measure()))
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 20_000)
    split = run(write_cube("b.zarr", scene.measure()[..., ::-1], scene.axis[::-1], chunks=(7, 9, 100)))
    assert split["scan/quality"].encoding["chunks"] == (7, 9)
    np.testing.assert_allclose(split["unmix/concentrations"], whole["unmix/concentrations"], atol=2e-3)


def test_unusable_spectra_are_masked_and_counted(scene):
    data = scene.measure()
    data[0, :3], data[1, :2], data[3, 0, :200], data[4, 0, 50:55] = np.nan, 0, np.nan, np.nan
    data[2, 0] = np.minimum(data[2, 0], np.median(data[2, 0]))
    tree = run(data)
    assert tree.attrs["specloom"]["stages"]["scan"]["masked"] == {"missing": 4, "all zero": 2, "saturated": 1}
    assert np.isnan(tree["unmix/concentrations"]).sum() == 3 * 7
    assert "7 of 2,080 spectra were masked" in warned(tree) and "1 spectra lack a few channels" in warned(tree)
    np.testing.assert_allclose(
        tree["unmix/concentrations"][:, 4, 0], run(scene.measure())["unmix/concentrations"][:, 4, 0], atol=0.02
    )


def test_many_dead_channels_are_left_out(scene):
    data = scene.measure()
    data[..., :100] = np.nan
    assert run(data)["unmix/spectra"].shape == (3, 200)


def test_channels_that_most_spectra_lack_are_refused_with_the_cure(scene):
    data = scene.measure()
    data[1:, :, :100] = data[0, :, 100:] = np.nan
    with pytest.raises(InputError, match=r"crop.exclude=\[\[-0.33+,99.3+\]\]"):
        run(data)
    assert run(data, {"crop.exclude": [[-0.3, 99.3]]}, overwrite=False)["unmix/spectra"].shape == (3, 200)


def test_a_line_that_saturates_every_spectrum_is_named_with_the_cure(scene):
    data = scene.measure()
    data[..., 10:16] = 65535
    with pytest.raises(InputError, match=r"cut off flat near 10, .*--crop"):
        run(data)


@pytest.mark.parametrize(("asked", "words"), [(5, "only 3 stand above the noise"), (2, "data hold 3")])
def test_a_wrong_number_of_components_is_warned_of(scene, asked, words):
    assert words in warned(run(scene.measure(), {"unmix.components": asked}))


@pytest.mark.parametrize("method", ["project", "mazet", "imodpoly", "arpls", "airpls", "asls"])
def test_the_corrected_cube_is_saved(method):
    scene = make_scene("grains", (10, 12), 500, 3, spike_rate=0)
    data = scene.measure()
    data[0, 0] = np.nan
    tree = run(write_cube("in.zarr", data), {"baseline.method": method, "baseline.save": True, "unmix.method": "none"})
    corrected = tree["baseline/intensity"].values
    assert "reduce" not in tree.children and np.isnan(corrected[0, 0]).all()
    assert correlation(corrected, np.einsum("kyx,kl->yxl", scene.concentrations, scene.spectra)) > 0.96
    if method == "asls":
        np.testing.assert_allclose(corrected[3, 4], data[3, 4] - Baseline().asls(1.0 * data[3, 4])[0], atol=0.01)
        assert "unmix" in run("result.zarr/baseline", RAW, "again.zarr").children


def test_a_series_keeps_its_coordinates(scene):
    rows = scene.measure().reshape(-1, 300)[::7]
    coordinates = {
        "shift": ("shift", scene.axis, {"units": "1/cm"}),
        "time": ("t", np.arange(len(rows)) / 2, {"units": "s"}),
    }
    maps = run(xarray.DataArray(rows.T, coordinates, ("shift", "t")))["unmix/concentrations"]
    assert maps.dims == ("component", "sample") and maps["time"].attrs["units"] == "s"


def test_a_background_too_strong_for_the_splines_is_warned_of():
    scene = make_scene("mixed", (30, 40), 300, 2, snr=70, fluorescence=3000, spike_rate=0)
    assert "times as strong as the faintest component" in warned(run(scene.measure()))
