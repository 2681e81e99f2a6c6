"""A crystal is one substance however it is turned."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, correlation, run, warned, write_cube
from mixtures import AXIS, domains, field, fluorescence, lines_of, mixed, noisy, rock, spectrum

import specloom
from specloom.estimators import Unmixer
from specloom.kernels.angles import match_spectra


def measured_rock(seed=1):
    light, maps = rock(seed)
    return noisy(light + fluorescence(seed)), maps


def worst_map(found, true):
    return min(max(correlation(own, other) for other in found) for own in true)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_orientations_are_the_variants_of_one_component(seed):
    data, maps = measured_rock(seed)
    found = run(write_cube("in.zarr", data, AXIS))["unmix"]
    assert len(found["spectra"]) == 3 and worst_map(found["concentrations"].values, maps) > 0.95
    assert len(found["variant_of"]) >= 6 and found["variant_concentrations"].dims == ("variant", "y", "x")
    for k in np.unique(found["variant_of"]):
        parts, spectra = (
            found[f"variant_{name}"].values[found["variant_of"] == k] for name in ("concentrations", "spectra")
        )
        np.testing.assert_allclose(parts.sum(axis=0), found["concentrations"][k], atol=1e-5)
        mean = np.average(spectra, axis=0, weights=parts.sum(axis=(1, 2)))
        np.testing.assert_allclose(mean, found["spectra"][k], atol=1e-3 * mean.max())


def test_variants_add_up_under_a_constraint_too():
    found = run(write_cube("in.zarr", measured_rock()[0], AXIS), {"unmix.nonnegative": True})["unmix"]
    parts = found["variant_concentrations"].values[found["variant_of"] == 0]
    np.testing.assert_allclose(parts.sum(axis=0), found["concentrations"][0], atol=1e-5)
    assert found["concentrations"].min() >= 0


def test_variants_can_be_components():
    source = write_cube("in.zarr", measured_rock()[0], AXIS)
    merged = run(source)["unmix"]
    apart = run(source, {"unmix.variants": "components"}, "apart.zarr")["unmix"]
    assert len(apart["spectra"]) == len(merged["variant_of"]) and "variant_of" not in apart
    assert len(run(source, {"unmix.components": 4}, "four.zarr")["unmix/spectra"]) == 4


def test_a_close_call_is_warned_of_and_its_advice_gives_the_other_answer():
    lines = lines_of(2, 3)
    lines[1, :3] = lines[0, :3]  # relatives, with three of their eight bands in common
    light, maps = rock(2, lines=lines)
    source = write_cube("in.zarr", noisy(light + fluorescence(2)), AXIS)
    with pytest.warns(UserWarning, match="orientations of one crystal.*counted as one.*--components 3"):
        joined = specloom.run(source, "joined.zarr", prefect=False)["unmix/concentrations"].values
    assert worst_map(joined, [maps[0] + maps[1], maps[2]]) > 0.9
    assert worst_map(run(source, {"unmix.components": 3})["unmix/concentrations"].values, maps) > 0.9


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_crystal_with_nothing_beside_it_is_one_substance(seed):
    light = rock(seed, kinds=1)[0]
    tree = run(write_cube("in.zarr", noisy(light + fluorescence(seed)), AXIS))
    (found,) = tree["unmix/spectra"]
    assert len(tree["unmix/variant_of"]) > 1 and not warned(tree)
    assert correlation(found, light.mean(axis=(0, 1))) > 0.99


def test_grains_of_one_pixel_are_warned_of_and_joined_on_request():
    light = rock(2, kinds=1)[0]
    shuffled = np.random.default_rng(0).permutation(light.reshape(-1, len(AXIS))).reshape(light.shape)
    source = write_cube("in.zarr", noisy(shuffled + fluorescence(2)), AXIS)
    assert "compare with --components 1" in warned(apart := run(source)) and len(apart["unmix/spectra"]) > 1
    joined = run(source, {"unmix.components": 1}, "joined.zarr")
    assert len(joined["unmix/variant_of"]) > 1 and not warned(joined)
    assert correlation(joined["unmix/spectra"][0], light.mean(axis=(0, 1))) > 0.99


def test_a_list_of_spectra_is_joined_with_a_warning():
    tree = run(write_cube("in.zarr", measured_rock()[0].reshape(-1, len(AXIS)), AXIS))
    assert len(tree["unmix/spectra"]) == 3 and "mixtures in other proportions" in warned(tree)


@pytest.mark.parametrize("seed", [1, 3])
def test_a_blend_beside_other_grains_is_no_crystal(seed):
    first, *others = domains(seed, 3)
    share = 0.5 + 0.35 * np.tanh(field(seed, 1.5))
    maps = np.array([first * share, first * (1 - share), *others])
    found = run(write_cube("in.zarr", noisy(mixed(lines_of(seed, 4), maps) + fluorescence(seed)), AXIS))["unmix"]
    assert len(found["spectra"]) == 4 and "variant_of" not in found
    assert worst_map(found["concentrations"].values, maps) > 0.99
    assert match_spectra(found["spectra"].values, np.array([spectrum(own) for own in lines_of(seed, 4)]))[2].max() < 8


def with_amorphous_form(seed, widening):
    """The last substance has the first one's bands, wider and with the same areas."""
    lines = lines_of(seed, 3) * [1, 0.6, 1]
    lines[-1] = lines[0] * [1, widening, 1 / widening]
    return lines, write_cube("in.zarr", noisy(mixed(lines, domains(seed, 3)) + fluorescence(seed)), AXIS)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_amorphous_form_is_a_substance_of_its_own(seed):
    found = run(with_amorphous_form(seed, 1.9)[1])["unmix/concentrations"].values
    assert len(found) == 3 and worst_map(found, domains(seed, 3)) > 0.98


def test_slightly_wider_bands_stay_with_their_substance():
    assert len(run(with_amorphous_form(1, 1.3)[1])["unmix/spectra"]) == 2


def test_an_amorphous_form_is_not_explained_by_its_crystals_reference():
    lines, source = with_amorphous_form(1, 2.2)
    references = np.c_[AXIS, np.transpose([spectrum(own) for own in lines[:2]])]
    np.savetxt("given.csv", references, delimiter=",", header="shift,a,b", comments="")
    assert "fixed spectra do not explain" in warned(run(source, {"unmix.spectra": "given.csv"}))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_amorphous_form_is_no_orientation(seed):
    lines = lines_of(seed, 3) * [1, 0.6, 1]
    lines[-1] = lines[0] * [1, 3.5, 1]
    light, maps = rock(seed, lines=lines)
    found = run(write_cube("in.zarr", noisy(light + fluorescence(seed)), AXIS))["unmix/concentrations"].values
    assert len(found) == 3 and worst_map(found, maps) > 0.95


def test_variants_reach_the_terminal_the_report_the_export_and_the_names():
    lines = lines_of(1, 3)
    library = np.c_[AXIS, np.transpose([spectrum(own) for own in lines])]
    np.savetxt("library.csv", library, delimiter=",", header="shift,a,b,c", comments="")
    write_cube("in.zarr", measured_rock()[0], AXIS)
    said = cli("run", "in.zarr", "-o", "result.zarr", "--no-prefect", "--library", "library.csv").stdout
    assert "Variants" in said and "Variants of " in Path("result.zarr/report.html").read_text()
    names = specloom.open("result.zarr")["fingerprint/component_names"].values
    assert sorted(name.rstrip("?") for name in names) == ["a", "b", "c"]
    cli("export", "result.zarr", "-o", "files")
    assert ", variant 2" in Path("files/variant-spectra.csv").read_text(encoding="utf-8-sig")


def test_an_earlier_result_and_a_saved_model_keep_their_variants():
    data, _ = measured_rock()
    first = run(write_cube("in.zarr", data, AXIS))["unmix"]
    again = run(write_cube("part.zarr", data[:20], AXIS), {"unmix.spectra": "result.zarr"}, "again.zarr")["unmix"]
    np.testing.assert_array_equal(again["variant_of"], first["variant_of"])
    np.testing.assert_allclose(again["spectra"], first["spectra"], atol=1e-4 * float(first["spectra"].max()))
    np.testing.assert_allclose(again["concentrations"], first["concentrations"][:, :20], atol=0.03)
    Unmixer(axis=AXIS).fit(data).save("model.npz")
    amounts = specloom.load_model("model.npz").transform(data)
    np.testing.assert_allclose(np.moveaxis(amounts, -1, 0), first["concentrations"], atol=1e-4)


@pytest.mark.usefixtures("on_threads")
def test_a_joint_fit_merges_orientations():
    data, maps = measured_rock()
    Path("maps").mkdir()
    write_cube("maps/top.zarr", data[:18], AXIS), write_cube("maps/bottom.zarr", data[18:], AXIS)
    cli("campaign", "maps", "-o", "results", "--no-prefect", "--joint")
    found = [specloom.open(next(Path("results").glob(f"{name}*")))["unmix"] for name in ("top", "bottom")]
    both = np.concatenate([part["concentrations"].values for part in found], axis=1)
    assert len(both) == 3 and worst_map(both, maps) > 0.95 and "variant_of" in found[0]


def test_particles_and_search_know_every_orientation():
    tree = run(write_cube("in.zarr", measured_rock()[0], AXIS), result="results/rock.zarr")
    for variant, k in zip(tree["unmix/variant_spectra"].values, tree["unmix/variant_of"].values):
        (hit,) = specloom.search("results", (AXIS, variant[None]))
        assert hit["score"] > 0.995 and hit["component"].startswith(f"Component {k + 1}")
    particles = run("in.zarr", {"particles.enabled": True})["particles"]
    assert len(set(particles["substance"].values)) == 3 and particles["score"].median() > 0.99
