"""What is no substance stays out of the components, and doubts are measured."""

from pathlib import Path

import numpy as np
import pytest
from helpers import RAW, cli, run, warned, write_cube
from mixtures import AXIS, SHAPE, domains, fluorescence, lines_of, mixed, noisy, spectrum
from scipy.ndimage import gaussian_filter, gaussian_filter1d, uniform_filter1d

import specloom
from specloom.kernels.angles import match_spectra
from specloom.models.unmixing.doubts import about_steadiness
from specloom.models.unmixing.solution import Amounts
from specloom.models.unmixing.steadiness import Steadiness
from specloom.preprocessing.laser import laser_span

LINES = lines_of(1, 3)
SPECTRA = np.array([spectrum(own) for own in LINES])
LIGHT = mixed(LINES, domains(1, 3)) + fluorescence(1)


def unmixed(data, recipe=None, axis=AXIS):
    return run(write_cube("in.zarr", data, axis), recipe, overwrite=True)


def test_each_component_has_its_unsteadiness_in_the_store_the_terminal_and_the_report():
    write_cube("in.zarr", noisy(LIGHT), AXIS)
    said = cli("run", "in.zarr", "-o", "result.zarr", "--no-prefect").stdout
    tree = specloom.open("result.zarr")
    assert tree["unmix/unsteadiness"].shape == (3,) and tree["unmix/unsteadiness"].max() < 2 and warned(tree) == ""
    assert "half of the data give spectra" in said and "either half" in Path("result.zarr/report.html").read_text()


def test_the_stated_move_is_about_what_a_run_on_half_of_the_rows_shows():
    data = noisy(mixed(LINES, domains(1, 3)), deviation=200)
    whole, half = (unmixed(rows, RAW) for rows in (data, data[::2]))
    _, _, moves = match_spectra(half["unmix/spectra"].values, whole["unmix/spectra"].values)
    np.testing.assert_allclose(whole["unmix/unsteadiness"], moves, rtol=0.4)


def test_a_filters_edge_far_along_the_axis_is_warned_of_and_the_advice_helps():
    data = noisy(LIGHT / (1 + np.exp(-(np.arange(len(AXIS)) - 40) / 3)))
    assert "dips far below zero" in warned(unmixed(data))
    tree = unmixed(data, {"crop.range": [AXIS[60], AXIS[-1]]})
    assert len(tree["unmix/spectra"]) == 3 and warned(tree) == ""


def test_a_substance_that_one_half_lacks_is_unsteady():
    maps = np.concatenate([domains(3, 2), np.zeros((1, *SHAPE))])
    maps[:, 10, 5:12] = np.array([0, 0, 1])[:, None]
    tree = unmixed(noisy(mixed(LINES, maps)))
    moves = tree["unmix/unsteadiness"].values
    assert moves[:2].max() < 3 and moves[2] > 30 and "component 3 rests on few spectra" in warned(tree)


@pytest.mark.parametrize(
    ("counts", "advice"),
    [
        ((2, 3), "--components 2"),
        ((4, 4), "--components 4"),
        ((3, 4), "component 2 by 25°"),
        ((2, 4), "Measure more"),
        ((3, 3), "component 2 by 25°"),
    ],
)
def test_the_advice_follows_what_the_halves_gave(counts, advice):
    (warning,) = about_steadiness(Steadiness(np.array([1.0, 25, 2]), counts))
    assert advice in warning


def test_more_components_than_there_are_leave_the_others_as_they_were():
    first, more = (unmixed(noisy(LIGHT), {"unmix.components": count})["unmix"].load() for count in ("auto", 6))
    assert len(more["spectra"]) == 6
    np.testing.assert_allclose(more["concentrations"][:3], first["concentrations"], atol=0.01)


def test_solutes_of_one_line_each_are_not_one_spectrum_shifted():
    lines = np.array([[[1000, 9, 1000]], [[1050, 9, 1000]]])
    tree = unmixed(noisy(mixed(lines, domains(2, 2))))
    assert len(tree["unmix/spectra"]) == 2 and "shifted" not in warned(tree)


@pytest.mark.parametrize("fringes", [0, 0.02])
def test_data_without_bands_are_called_that(fringes):
    tree = unmixed(noisy(fluorescence(2) * (1 + fringes * np.sin(AXIS / 17))))
    assert "no bands" in warned(tree) and len(tree.attrs["specloom"]["warnings"]) == 1


def test_rays_with_a_track_are_no_substance():
    data, rng = noisy(LIGHT), np.random.default_rng(0)
    for y, x, start in rng.integers(0, [*SHAPE, len(AXIS) - 8], (10, 3)):
        data[y, x, start : start + 7] += 9000 * np.array([0.05, 0.3, 1, 0.4, 0.45, 0.38, 0.35])
    found = unmixed(data)["unmix/spectra"].values
    assert len(found) == 3 and match_spectra(found, SPECTRA)[2].max() < 8


def with_smooth_rays(data):
    """They are four channels wide, as after resampling."""
    spoiled, channels = data.copy(), np.arange(len(AXIS))
    for y, x, centre in np.random.default_rng(0).integers([0, 0, 10], [*SHAPE, len(AXIS) - 10], (4, 3)):
        spoiled[y, x] += 3000 * np.exp(-(((channels - centre) / 1.7) ** 2) / 2)
    return spoiled


def test_smooth_rays_change_neither_the_spectra_nor_their_own_pixels():
    sound = unmixed(noisy(LIGHT)).load()
    tree = unmixed(with_smooth_rays(noisy(LIGHT)))
    assert warned(tree) == "" and len(tree["unmix/spectra"]) == 3
    assert match_spectra(tree["unmix/spectra"].values, sound["unmix/spectra"].values)[2].max() < 3
    np.testing.assert_allclose(tree["unmix/concentrations"], sound["unmix/concentrations"], atol=0.03)


@pytest.mark.parametrize("sign", ["a second band", "a neighbour", "despiking is off"])
def test_a_particle_with_one_narrow_line_is_kept_on_any_sign_that_it_is_no_ray(sign):
    line, second = np.exp(-(((np.arange(len(AXIS)) - np.array([[150], [300]])) / 1.7) ** 2) / 2)
    data = noisy(LIGHT)
    data[20, 20] += 3000 * line + 450 * second * (sign == "a second band")
    data[20, 21] += 300 * line * (sign == "a neighbour")
    tree = unmixed(data, {"despike.enabled": sign != "despiking is off"})
    assert len(tree["unmix/spectra"]) == 4 and tree["unmix/spectra"][3].argmax("spectral") == 150


def test_a_solute_with_one_line_is_no_ray_among_a_few_spectra():
    data = noisy(np.tile(SPECTRA[0], (6, 1)))
    data[0] += 1000 * np.exp(-(((np.arange(len(AXIS)) - 150) / 2.5) ** 2) / 2)
    assert len(unmixed(data)["unmix/spectra"]) == 2


def test_a_matrix_is_found_in_a_sample_that_fills_half_of_its_map():
    maps = np.concatenate([np.ones((1, *SHAPE)), 0.6 * domains(2, 3)[:2]]) * (np.arange(SHAPE[1]) < SHAPE[1] // 2)
    found = unmixed(noisy(mixed(LINES, maps)))["unmix/spectra"].values
    assert len(found) == 3 and match_spectra(found, SPECTRA)[2].max() < 8


def test_smoothed_noise_is_no_substance():
    tree = unmixed(LIGHT + gaussian_filter1d(noisy(0 * LIGHT, deviation=60), 2))
    assert len(tree["unmix/spectra"]) == 3 and tree.attrs["specloom"]["stages"]["reduce"]["above_noise"] == 3


def test_what_denoising_left_of_the_noise_is_no_substance_and_the_cause_is_named():
    left, sizes, right = np.linalg.svd(noisy(LIGHT, deviation=30).reshape(-1, len(AXIS)), full_matrices=False)
    tree = unmixed(((left * sizes)[:, :12] @ right[:12]).reshape(LIGHT.shape))
    assert len(tree["unmix/spectra"]) == 3 and match_spectra(tree["unmix/spectra"].values, SPECTRA)[2].max() < 8
    assert "denoising by PCA" in warned(tree)


def test_mixtures_that_never_had_noise_get_no_warning():
    tree = unmixed(mixed(LINES, domains(1, 3)))
    assert len(tree["unmix/spectra"]) == 3 and warned(tree) == ""


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_a_running_mean_shares_among_spectra_is_no_substance(seed):
    series = noisy(np.random.default_rng(seed).dirichlet([0.3] * 3, 24) @ SPECTRA, seed, deviation=50)
    assert len(unmixed(uniform_filter1d(series, 3, axis=0))["unmix/spectra"]) == 3


@pytest.mark.parametrize("seed", range(3))
def test_spectra_of_a_few_separate_wavebands_are_no_noise(seed):
    spectra = np.random.default_rng(seed).uniform(0, 1000, (3, 24))
    data = noisy(np.moveaxis(domains(1, 3), 0, -1) @ spectra)
    assert len(unmixed(data, RAW | {"unmix.model": "substances"}, AXIS[:24])["unmix/spectra"]) == 3


def test_a_flickering_pixel_is_named_and_its_cure_works():
    data = noisy(LIGHT)
    data[..., 123] += 1000 * (np.random.default_rng(0).random(SHAPE) < 0.3)
    assert f"one channel at {AXIS[123]:.6g}" in warned(unmixed(data))
    cured = unmixed(data, {"crop.exclude": [[AXIS[123] - 1, AXIS[123] + 1]]})
    assert len(cured["unmix/spectra"]) == 3 and warned(cured) == ""


@pytest.mark.parametrize("offset", [400, -400])
def test_hot_and_cold_pixels_are_named_though_they_are_no_component(offset):
    data, hot = noisy(LIGHT), [57, 123]
    data[..., hot] += offset
    tree = unmixed(data)
    assert len(tree["unmix/spectra"]) == 3 and f"one channel at {AXIS[57]:.6g}, {AXIS[123]:.6g}." in warned(tree)
    assert warned(unmixed(data, {"crop.exclude": [[place - 1, place + 1] for place in AXIS[hot]]})) == ""


def test_a_substance_of_one_line_two_channels_wide_is_kept_in_silence():
    maps, line = domains(2, 3), 3000 * 0.5 ** (np.arange(len(AXIS)) - 123.0) ** 2
    tree = unmixed(noisy(mixed(LINES[:2], maps[:2]) + maps[2, ..., None] * line))
    assert len(tree["unmix/spectra"]) == 3 and warned(tree) == ""


def test_the_lasers_line_is_left_out_with_a_note_and_masks_nothing():
    axis = np.r_[np.arange(-50, 400, 3.5), AXIS]
    light = np.concatenate([np.repeat(LIGHT[..., :1], len(axis) - len(AXIS), axis=-1), LIGHT], axis=-1)
    laser = np.random.default_rng(1).uniform(1e5, 4e5, (*SHAPE, 1)) / (1 + (axis / 10) ** 2)
    write_cube("in.zarr", np.minimum(noisy(light + laser), 65535).astype("u2"), axis)
    said = cli("run", "in.zarr", "-o", "result.zarr", "--no-prefect").stdout
    found = specloom.open("result.zarr")["unmix"]
    assert len(found["spectra"]) == 3 and found["spectral"][0] >= 100 and np.isfinite(found["concentrations"]).all()
    assert "Laser's line" in said and "Laser" in Path("result.zarr/report.html").read_text()
    assert unmixed(noisy(light + laser), {"crop.range": [-50, 1800]}, axis)["unmix/spectral"][0] == -50


def test_a_tall_band_at_a_low_shift_is_not_cut_off_with_the_floor_that_it_stands_on():
    axis = np.arange(50.0, 1000)
    floor, wing = 2 / (1 + (axis / 250) ** 4), 3e5 / axis**2
    bands = 14 / (1 + ((axis - 197) / 4) ** 2) + 0.5 / (1 + ((axis - 400) / 10) ** 2)
    assert laser_span(axis, bands + floor) is None
    assert laser_span(axis, bands + wing / 5)[1] == 150 and laser_span(axis, wing / 5)[1] == 300
    assert laser_span(axis, bands + (axis > 120) * 500 * np.exp((120 - axis) / 30))[1] >= 200  # a filter's edge


def test_a_folder_of_references_gives_them_all_and_says_that_they_are_few():
    references = np.array([spectrum(own) for own in lines_of(5, 6)])
    tree = unmixed(noisy(references[[0, 1, 2, 3, 4, 5, 0, 1, 2]]))
    assert len(tree["unmix/spectra"]) == 6 and "9 spectra are too few" in warned(tree)


def test_transmittance_that_does_not_say_so_is_noticed():
    passed = noisy(1e4 * 10 ** (-mixed(LINES, domains(1, 3)) / SPECTRA.max())) / 100
    assert "The bands point down" in warned(unmixed(passed))
    assert warned(unmixed(passed, {"read.absorbance": True})) == ""


def test_a_small_error_below_zero_does_not_cancel_a_local_phase():
    amounts = np.c_[np.ones(1000), np.where(np.arange(1000) < 10, 1, -0.02)]
    assert Amounts.of(amounts, 0.01).signal(np.ones((2, 1))).tolist() == [1000, 10]


def test_one_spectrum_is_its_own_component_and_claims_no_fit():
    write_cube("in.zarr", one := noisy(SPECTRA[:1], deviation=60), AXIS)
    said = cli("run", "in.zarr", "-o", "result.zarr", "--no-prefect").stdout
    removed = one[0] - specloom.open("result.zarr")["unmix/spectra"].values[0]
    assert "0.0%" not in said and np.abs(np.diff(removed, 2)).max() < 0.5  # only a smooth curve


@pytest.mark.parametrize("seed", [1, 2])
def test_a_faint_corner_of_a_large_map_spoils_no_main_substance(seed):
    rng, spectra = np.random.default_rng(seed), np.array([spectrum(own) for own in lines_of(seed, 5)])[:, ::4]
    spectra[4] = 0.5 * spectra[4] + 0.25 * spectra[:4].sum(axis=0)
    grain = gaussian_filter(rng.normal(size=(4, 200, 200)), (0, 3, 3)).argmax(axis=0)
    maps = np.array([gaussian_filter((grain == k) * 1.0, 1) for k in range(5)])
    maps[4, :20, :20] = 0.08
    data = rng.normal(np.tensordot(maps, spectra, (0, 0)), 12)
    found = unmixed(data, RAW | {"unmix.model": "linear", "unmix.components": 5}, AXIS[::4])["unmix/spectra"].values
    assert match_spectra(found, spectra)[2][:4].max() < 8
