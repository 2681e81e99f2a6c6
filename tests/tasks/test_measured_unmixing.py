"""The default run on measured maps and series."""

import lzma
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray
from helpers import RAW, cli, correlation, measured, run, warned, write_cube
from mixtures import domains
from scipy.signal import savgol_filter

import specloom
from specloom.kernels.angles import match_spectra


def unpacked(name, target):
    Path(target).write_bytes(lzma.decompress(measured(name).read_bytes()))
    return target


def mixtures(name, recipe=None):
    table = np.load(measured(f"mixtures/{name}.npz"))
    return table, run(write_cube("in.zarr", table["intensity"], table["axis"]), recipe)


def test_the_emulsion_has_four_phases():
    spectra = run(measured("emulsion/emulsion.npz"))["unmix/spectra"].values
    assert len(spectra) == 4 and (spectra.min(axis=1) > -0.08 * spectra.max(axis=1)).all()


def test_smoothing_does_not_turn_the_emulsions_spectra():
    table = np.load(measured("emulsion/emulsion.npz"))
    recorded = table["cube"].astype("f4")
    first, second = (
        run(write_cube("in.zarr", data, table["axis"]), overwrite=True)["unmix/spectra"].values
        for data in (recorded, savgol_filter(recorded, 9, 2))
    )
    assert len(first) == len(second) and match_spectra(savgol_filter(first, 9, 2), second)[2].max() < 10


@pytest.mark.parametrize("name", ["maps/wax_1.wdf", "maps/wax_2.wdf"])
def test_a_foreign_grain_adds_a_component_and_leaves_the_others(name):
    cli("ingest", measured(name), "cube.zarr")
    cube = xarray.open_zarr("cube.zarr", consolidated=False)["intensity"].sortby("spectral")
    axis, data, rng = cube["spectral"].values, cube.values.astype(float), np.random.default_rng(0)
    foreign = (1 / (1 + ((axis - rng.uniform(750, 1750, (8, 1))) / 6) ** 2)).sum(axis=0)
    data[2:8, 2:8] = rng.poisson(np.median(data) + np.ptp(data.mean(axis=(0, 1))) * foreign, (6, 6, len(axis)))
    before, after = run("cube.zarr"), run(write_cube("in.zarr", data, axis), result="after.zarr")
    before, after = before["unmix/spectra"].values, after["unmix/spectra"].values
    assert len(after) == len(before) + 1 and match_spectra(after, before)[2].max() < 10


@pytest.mark.parametrize("edge", [np.zeros(60), np.geomspace(1, 1e-3, 60)], ids=["empty", "fading"])
def test_the_emulsion_need_not_fill_its_map(edge):
    table, light = np.load(measured("emulsion/emulsion.npz")), edge[:, None, None]
    beside = np.random.default_rng(0).normal(light * table["cube"], 8 * np.sqrt(1 - light**2))
    filled, partly = (
        run(write_cube("in.zarr", data.astype("f4"), table["axis"]), overwrite=True)["unmix/spectra"].values
        for data in (table["cube"], np.vstack([table["cube"], beside]))
    )
    assert len(partly) == 4 and match_spectra(partly, filled)[2].max() < 10


def grains_of(*names):
    """Of biomolecules, each of which is pure somewhere. Also their spectra."""
    table = dict(np.load(measured("ramanbiolib/library.npz")))
    axis, spectra = table["axis"][::2], table["spectra"][[table["names"].tolist().index(name) for name in names], ::2]
    light = np.tensordot(domains(1, len(names)), 3000 * spectra / spectra.max(axis=1, keepdims=True), (0, 0))
    return run(write_cube("in.zarr", np.random.default_rng(0).poisson(light + 1500), axis)), spectra


def test_one_protein_is_not_taken_for_the_matrix_of_others():
    tree, true = grains_of("major proteinase", "trypsin", "triosephosphate isomerase", "carbonic anhydrase")
    found, true = (savgol_filter(rows, 11, 2, deriv=1) for rows in (tree["unmix/spectra"].values, true))
    assert len(found) == 4 and match_spectra(found, true)[2].max() < 10


def test_lipids_that_pass_for_one_crystal_are_warned_of():
    tree = grains_of("oleic acid", "trilinolenin", "tricaprylin", "trilinolein", "elaidic acid")[0]
    assert len(tree["unmix/spectra"]) < 5 and "may also be related substances" in warned(tree)


def test_a_long_series_of_mixed_solvents_is_not_taken_for_crystals():
    table = np.load(measured("mixtures/solvents.npz"))
    data = table["intensity"].astype("f4")
    tree = run(write_cube("in.zarr", np.vstack([data, np.random.default_rng(0).normal(data[::4], 7)]), table["axis"]))
    assert len(tree["unmix/spectra"]) >= 11 and "crystal" not in warned(tree)


def test_a_resampled_ray_in_fish_oil_is_no_substance():
    table = np.load(measured("labelled/fishoil.npz"))
    tree = run(write_cube("in.zarr", table["intensity"], table["axis"]))
    assert (tree["unmix/spectra"].idxmax("spectral") < 3100).all() and warned(tree) == ""


def test_polystyrene_comes_out_once_and_the_detector_never():
    tree = run(measured("renishaw/renishaw_test_streamline.wdf"))
    tallest = tree["unmix/spectra"].idxmax("spectral").values
    assert np.count_nonzero(abs(tallest - 1001) < 8) == 1 and "artefacts" in tree["unmix"]
    assert "dips" not in warned(tree)


def test_cartilage_has_a_matrix():
    summary = run(unpacked("chondro/chondro.xz", "map.txt")).attrs["specloom"]["stages"]["unmix"]
    assert summary["components"] == 3 and summary["matrix"] == 1


def test_a_reactant_is_not_taken_for_a_matrix():
    tree = run(unpacked("reaction/raman.csv.xz", "series.csv"))
    spectra = tree["unmix/spectra"].values
    assert len(spectra) == 4 and (spectra.min(axis=1) > -0.03 * spectra.max(axis=1)).all()


def test_ethanol_and_glucose():
    table, tree = mixtures("ethanol")
    amounts = tree["unmix/concentrations"].values
    assert len(amounts) == 2 and warned(tree) == ""
    assert all(max(correlation(found, true) for found in amounts) > 0.98 for true in table["amounts"].T)


@pytest.mark.parametrize(("name", "recipe", "degrees"), [("sugars", {}, 7), ("solvents", {"unmix.components": 13}, 21)])
def test_few_mixtures_are_resolved_as_well_as_by_mcr_als(name, recipe, degrees):
    table, tree = mixtures(name, recipe)
    assert np.median(match_spectra(tree["unmix/spectra"].values, table["spectra"])[2]) < degrees
    assert tree["unmix/spectra"].min() >= 0 and tree["unmix/concentrations"].min() >= 0


def test_asking_for_more_components_leaves_those_that_were_found():
    table, tree = mixtures("ethanol", {"unmix.components": 6})
    amounts = tree["unmix/concentrations"].values
    assert len(amounts) == 6 and "Ask for fewer" in warned(tree)
    assert all(max(correlation(found, true) for found in amounts) > 0.97 for true in table["amounts"].T)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_wax_whose_crystals_lie_every_way_is_one_substance(number):
    tree = run(measured(f"maps/wax_{number}.wdf"))
    assert len(tree["unmix/spectra"]) == 2 and warned(tree) == ""


def test_a_joint_fit_of_the_waxes_has_the_wax_once(on_threads):
    cli("campaign", measured("maps"), "--include", "wax_?.wdf", "-o", "out", "--joint", "--no-prefect")
    assert len(specloom.open("out/_joint.zarr")["unmix/spectra"]) == 2


@pytest.mark.parametrize("recipe", [{}, {"crop.range": [400, 3800]}])
def test_a_cell_in_water_gets_no_hump_where_it_is_silent(recipe):
    spectra = run(measured("maps/cell.mat"), recipe)["unmix/spectra"]
    silent = spectra.sel(spectral=slice(1850, 2600))
    assert (np.ptp(silent.values, axis=1) < 0.1 * np.ptp(spectra.values, axis=1)).all()


def test_a_cells_protein_and_lipid_lose_their_water_and_gain_no_deep_dip():
    spectra = run(measured("maps/cell.mat"))["unmix/spectra"]
    own = (spectra / spectra.max("spectral"))[spectra.idxmax("spectral").values < 3000]
    assert len(own) == 2 and own.sel(spectral=slice(3400, 3500)).max() < 0.2 and own.min() > -0.1


@pytest.mark.parametrize("name", ["apifil", "capryol90", "transcutol"])
def test_forty_spectra_of_a_raw_material_are_one_substance(name):
    tree = run(measured(f"maps/wax_references/{name}.wdf"))
    assert len(tree["unmix/spectra"]) == 1 and "crystal" not in warned(tree)
    assert bool(warned(tree)) == (name == "transcutol")  # whose mean spectrum is still 12° of noise


def test_jasper_ridge():
    cube = scipy.io.loadmat(measured("jasper/jasperRidge2_R198.mat"))["Y"].T.reshape(100, 100, -1)
    reference = scipy.io.loadmat(measured("jasper/Jasper_GT.mat"))["M"].T
    assert match_spectra(run(cube, RAW)["unmix/spectra"].values, reference)[2].mean() < 4
    assert "Give --baseline none" in warned(run(cube))
