"""The default model, on simulated scenes with the effects that measured maps have."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from helpers import CLEAN, accuracy, cli, correlation, run, warned, write_cube
from mixtures import AXIS, lines_of, spectrum
from samples import lines

import specloom
from specloom.estimators import Unmixer
from specloom.kernels.angles import degrees_between, match_spectra
from specloom.kernels.simulation.effects import with_effects
from specloom.kernels.simulation.scenes import make_scene


def spoiled(*effects, seed=3, components=4):
    return with_effects(make_scene("grains", (50, 60), 500, components, snr=26, seed=seed), [*effects, "shot"])


def unmixed(scene, recipe=None, **options):
    return run(write_cube("in.zarr", scene.measure(), scene.axis), recipe, **options)


def summary(tree):
    return tree.attrs["specloom"]["stages"]["unmix"]


def order_of(tree, scene):
    return match_spectra(tree["unmix/spectra"].values, scene.mean_spectra)[1]


@pytest.mark.parametrize("seed", [3, 4])
@pytest.mark.parametrize("effect", ["drift", "strain", "width", "fringes", "glow", "matrix", "rare"])
def test_an_effect_adds_no_component_and_no_warning(effect, seed):
    scene = spoiled(effect, seed=seed)
    tree = unmixed(scene)
    angle, worst = accuracy(tree, scene)
    assert angle < 6 and worst > 0.98 and warned(tree) == ""
    named = {"drift": "drift", "fringes": "gain", "matrix": "matrix", "rare": "rare"}
    assert set(named.values()) & set(summary(tree)) == {named.get(effect)} - {None}


def test_all_effects_at_once_reach_the_report_and_the_export():
    scene = spoiled("drift", "strain", "width", "fringes", "matrix", "rare", seed=4, components=5)
    tree = unmixed(scene)
    angle, worst = accuracy(tree, scene)
    assert angle < 8 and worst > 0.9
    page = Path("result.zarr/report.html").read_text()
    for words in ("Band shifts", "drift of the instrument", "Detector gain", "is a matrix", "is rare"):
        assert words in page
    cli("export", "result.zarr", "-o", "files")
    np.testing.assert_array_equal(tifffile.imread("files/shift-2.tif"), tree["unmix/shift"][1])
    np.testing.assert_array_equal(tifffile.imread("files/axis-drift.tif"), tree["unmix/axis_drift"])
    gain = np.loadtxt("files/detector-gain.csv", delimiter=",", skiprows=1, encoding="utf-8-sig")[:, 1]
    assert correlation(gain, scene.effects.gain) > 0.9


def test_strain_is_mapped_for_its_substance_and_drift_for_the_instrument():
    scene = spoiled("drift", "strain")
    tree, true = unmixed(scene), scene.effects.shift * np.diff(scene.axis)[0]
    assert np.std(tree["unmix/axis_drift"].values - true[0]) < 0.15 * true[0].std()
    for found, shift, amount in zip(tree["unmix/shift"].values[order_of(tree, scene)], true, scene.concentrations):
        assert np.std((found - shift)[amount > 0.5]) < 0.2 * shift.std()
        assert np.isnan(found[amount < 0.02]).all()


def test_a_speck_too_rare_for_a_component_is_pointed_out():
    scene = with_effects(make_scene("grains", (200, 200), 150, 3, seed=3), ["shot"])
    data = scene.measure()
    assert warned(run(data)) == ""
    data[70, 30:32] += 250 * np.exp(-(((np.arange(150) - np.array([[40], [75], [110]])) / 2) ** 2)).sum(axis=0)
    tree = run(data)
    assert len(tree["unmix/spectra"]) == 3 and "2 spectra hold signal that is in no component, as at row 70" in warned(
        tree
    )


def two_phases():
    """The last two substances are one spectrum, a channel and a half apart."""
    scene = make_scene("grains", (50, 60), 500, 4, snr=26, seed=3)
    spectra, channels = scene.spectra.copy(), np.arange(500)
    spectra[3] = np.interp(channels - 1.5, channels, spectra[2])
    return replace(scene, spectra=spectra)


def test_strained_and_relaxed_phases_are_one_substance_unless_asked_apart():
    scene = two_phases()
    together = unmixed(scene)
    assert len(together["unmix/spectra"]) == 3 and warned(together) == ""
    apart = unmixed(scene, {"unmix.model": "phases"})
    assert accuracy(apart, scene)[1] > 0.98 and warned(apart) == ""


def test_the_linear_model_makes_components_of_shifts_and_says_so():
    scene = two_phases()
    tree = unmixed(scene, {"unmix.model": "linear"})
    assert accuracy(tree, scene)[1] > 0.98 and "shift" not in tree["unmix"]
    assert "one spectrum, shifted" in warned(tree) and "unmix.model = substances" in warned(tree)


def test_a_matrix_stays_in_the_other_spectra_on_request():
    scene = spoiled("matrix")
    tree = unmixed(scene, {"unmix.matrix": "never"})
    assert "matrix" not in summary(tree) and accuracy(tree, scene)[0] > 10


def test_fixed_spectra_follow_a_drift_too():
    first = unmixed(spoiled(), result="first.zarr")
    scene = spoiled("drift")
    second = unmixed(scene, {"unmix.spectra": "first.zarr"})
    np.testing.assert_array_equal(second["unmix/spectra"], first["unmix/spectra"])
    assert accuracy(second, scene)[1] > 0.99 and "drift" in summary(second) and warned(second) == ""


def test_the_spectra_of_a_linear_result_give_its_maps_again():
    scene = two_phases()
    first = unmixed(scene, {"unmix.model": "linear"}, result="first.zarr")
    second = unmixed(scene, {"unmix.spectra": "first.zarr"})
    np.testing.assert_allclose(second["unmix/concentrations"], first["unmix/concentrations"], atol=1e-3)


def test_names_and_super_resolution_work_beside_the_effects():
    scene = spoiled("drift", "fringes")
    Path("library.csv").write_text(lines([["shift", *"abcd"], *np.c_[scene.axis, scene.spectra.T].tolist()]))
    tree = unmixed(scene, {"fingerprint.library": "library.csv", "superres.fwhm": 0.4})
    order, stages = order_of(tree, scene), tree.attrs["specloom"]["stages"]
    assert [stages["fingerprint"]["components"][k].rstrip("?") for k in order] == list("abcd")
    for k, sharp in zip(order, scene.sharp):
        blurred = tree["unmix/concentrations"].values[k].repeat(2, 0).repeat(2, 1)
        assert correlation(tree["superres/concentrations"][k], sharp) > correlation(blurred, sharp) + 0.01
    assert 1 <= stages["superres"]["total_lack_of_fit"] / stages["unmix"]["lack_of_fit"] < 1.1


def test_a_joint_fit_counts_substances_across_drifting_maps(on_threads):
    scene = spoiled("drift")
    for name, part in {"a": slice(0, 25), "b": slice(25, 50)}.items():
        write_cube(f"archive/{name}.zarr", scene.measure()[part], scene.axis)
    cli("campaign", "archive", "-o", "results", "--joint", "--no-prefect")
    first, second = (specloom.open(f"results/{name}.zarr") for name in "ab")
    maps = np.hstack([tree["unmix/concentrations"].values for tree in (first, second)])[order_of(first, scene)]
    assert len(first["unmix/spectra"]) == 4 and min(map(correlation, maps, scene.concentrations)) > 0.99


def test_a_short_series_has_no_negative_spectra_or_amounts():
    scene = make_scene("mixed", (1, 25), 500, 4, snr=35, seed=5, **CLEAN)
    tree = run(write_cube("in.zarr", scene.measure()[0], scene.axis))
    assert tree["unmix/spectra"].min() >= 0 and tree["unmix/concentrations"].min() >= 0
    angle, worst = accuracy(tree, scene)
    assert angle < 5 and worst > 0.99


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("count", "gain", "model"), [(20, 0, "auto"), (60, 0, "linear"), (40, 0.01, "auto")])
def test_a_short_series_under_uneven_fluorescence_gains_no_substance(count, gain, model, seed):
    """The brightest spectra have the most shot noise, and show the most of the pixels' uneven gain."""
    rng, pure = np.random.default_rng(seed), [spectrum(own) for own in lines_of(seed, 2)]
    light = rng.dirichlet([0.4, 0.4], count) @ pure + 3000 * np.exp(0.8 * rng.normal(size=(count, 1)))
    data = rng.poisson(light * rng.normal(1, gain, len(AXIS))).astype("f4")
    found = Unmixer(axis=AXIS, recipe={"unmix.model": model}).fit(data).components_
    assert len(found) == 2 and match_spectra(found, np.array(pure))[2].max() < 20


def test_a_band_that_moves_with_concentration_is_one_substance():
    rng, axis = np.random.default_rng(0), np.linspace(300, 1900, 500)
    first, second = make_scene("mixed", (8, 8), 500, 2, seed=6).spectra
    amounts = np.array([(a, b) for a in np.linspace(0, 1, 7) for b in np.linspace(0, 1, 7)][1:])
    solvated = 0.06 * first.max() * np.exp(-(((axis - 1500) / 15) ** 2))
    data = amounts @ [first, second] + amounts[:, :1] ** 2 * solvated + rng.normal(0, 0.5, (48, 500))
    tree = run(write_cube("in.zarr", data, axis))
    assert tree.attrs["specloom"]["stages"]["reduce"]["above_noise"] == 3 and len(tree["unmix/spectra"]) == 2


@pytest.mark.parametrize("width", [0.05, 0.12])
def test_luminescence_is_told_to_go_without_a_baseline(width):
    scene = make_scene("grains", (30, 40), 300, 3, snr=40, **CLEAN)
    humps = 1000 * np.exp(-(((np.linspace(0, 1, 300) - np.array([[0.3], [0.45], [0.7]])) / width) ** 2) / 2)
    scene = replace(scene, spectra=humps)
    assert "Give --baseline none" in warned(unmixed(scene))
    tree = unmixed(scene, {"baseline.method": "none"})
    assert accuracy(tree, scene)[0] < 1 and warned(tree) == ""


def test_a_broad_band_among_narrow_ones_is_given_back():
    scene = make_scene("grains", (50, 60), 500, 3, snr=26, seed=3)
    spectra = scene.spectra.copy()
    spectra[0] += 0.5 * spectra[0].max() * np.exp2(-((2 * (scene.axis - 1100) / 200) ** 2))
    scene = replace(scene, spectra=spectra)
    trees = (unmixed(scene, {"unmix.model": model}) for model in ("auto", "linear"))  # the second fits lines alone
    error, by_lines = (degrees_between(t["unmix/spectra"].values[order_of(t, scene)[0]], spectra[0]) for t in trees)
    assert error < 0.8 * by_lines


def test_crowded_spectra_without_a_background_keep_their_wings():
    scene = make_scene("grains", (30, 40), 200, 3, snr=26, **CLEAN)
    centres = np.array([[30], [80], [130]]) + 10 * np.arange(4)
    scene = replace(scene, spectra=(1000 / (1 + ((np.arange(200) - centres[..., None]) / 2.5) ** 2)).sum(axis=1))
    assert accuracy(unmixed(scene), scene)[0] < 3


@pytest.mark.parametrize("seed", [3, 6])
def test_a_faint_substance_that_broadens_is_counted_once(seed):
    scene = spoiled("width", seed=seed)
    scene = replace(scene, spectra=scene.spectra * [[1], [1], [0.25], [1]])
    assert len(unmixed(scene)["unmix/spectra"]) == 4


@pytest.mark.parametrize(("share", "seed"), [(0.03, 0), (0.06, 3), (0.06, 5), (0.06, 6)])
def test_near_twins_are_told_apart_where_nothing_shifts(share, seed):
    scene = make_scene("grains", (40, 50), 500, 3, snr=36, seed=seed)
    scene = replace(scene, spectra=np.array([[1, 0, 0], [0, 1, 0], [0, 1, share]]) @ scene.spectra)
    maps = unmixed(scene)["unmix/concentrations"].values
    assert len(maps) == 3 and all(max(correlation(true, own) for own in maps) > 0.98 for true in scene.concentrations)


def test_the_command_simulates_effects_with_their_truth():
    cli("simulate", "grains", "cube.zarr", "--size", 24, "--channels", 200, "--effect", "drift", "--effect", "rare")
    truth = zarr.open_group("cube.zarr/truth", mode="r")
    assert np.count_nonzero(truth["concentrations"][3]) == 8 and np.ptp(truth["shift"][0]) > 8
    assert "no effect 'drfit'" in cli("simulate", "grains", "other.zarr", "--effect", "drfit", status=2).stderr


def test_where_no_light_gets_through_the_noise_is_named_and_its_cure_works():
    scene = spoiled(components=3)
    data, place = scene.measure(), np.linspace(0, 1, len(scene.axis))
    assert not warned(run(write_cube("in.zarr", data, scene.axis)))
    loudness = 30 * data.std() * np.exp(-(((place - 0.08) / 0.04) ** 2))
    source = write_cube("in.zarr", data + np.random.default_rng(0).normal(0, loudness, data.shape), scene.axis)
    (advised,) = re.findall(r"holds only noise.*?--crop (\d+),(\d+)", warned(run(source)))
    low, high = map(float, advised)
    assert 0.12 < (low - scene.axis[0]) / np.ptp(scene.axis) < 0.25 and high > scene.axis[-5]
    cured = run(source, {"crop.range": (low, high)})
    assert len(cured["unmix/spectra"]) == 3 and not warned(cured)


@pytest.mark.parametrize("top", [100, 1000])
def test_the_shot_noise_of_a_band_on_a_dark_floor_is_no_such_noise(top):
    rng, band = np.random.default_rng(0), np.exp(-(((np.arange(500) - 200) / 30) ** 2))
    counts = rng.poisson(0.05 + top * rng.uniform(0.5, 1, (20, 20, 1)) * band)
    assert "only noise" not in warned(run(write_cube("in.zarr", counts.astype("f4"))))
