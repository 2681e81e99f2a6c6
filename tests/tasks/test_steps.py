"""A recipe's steps in whole runs, and what each later stage makes of them."""

from pathlib import Path

import literal_mie
import numpy as np
import pytest
from helpers import RAW, cli, correlation, run, summary_of, warned, write_cube
from mixtures import AXIS, domains, fluorescence, lines_of, mixed, noisy, spectrum
from scipy.signal import savgol_filter

import specloom
from specloom import InputError, estimators, kernels, make_recipe

LINES, MAPS = lines_of(1, 3), domains(1, 3)
LIGHT = noisy(mixed(LINES, MAPS) + fluorescence(1))
SAVED = {"unmix.method": "none", "baseline.save": True}
RECIPES = Path(__file__).parents[2] / "examples/recipes"


def outcome(data, steps, settings=RAW, axis=AXIS):
    return run(write_cube("in.zarr", data, axis), SAVED | settings | {"steps": steps})["baseline/intensity"].values


def save(name, spectra, axis=AXIS):
    np.savez(name, axis=axis, spectra=spectra, names=[f"s{k}" for k in range(len(spectra))])
    return name


def test_steps_run_in_order_and_keep_gaps_and_masks():
    data = LIGHT.copy()
    data[0, 0], data[0, 1, 100] = np.nan, np.nan
    found = outcome(data, ["snv", {"name": "derivative", "window": 7}])
    expected = savgol_filter(kernels.snv(LIGHT), 7, 2, 1, AXIS[1] - AXIS[0])
    np.testing.assert_allclose(found[1:], expected[1:], atol=1e-5)
    assert np.isnan(found[0, 0]).all() and np.flatnonzero(np.isnan(found[0, 1])).tolist() == list(range(97, 104))
    assert "before and after" in Path("result.zarr/report.html").read_text()


@pytest.mark.parametrize("step", ["snv", "normalise:by=maximum", "normalise:by=[900,1400]"])
def test_after_the_default_baseline_a_step_works_on_the_corrected_spectra(step):
    expected = estimators.Steps([step], AXIS).fit_transform(outcome(LIGHT, [], {}))
    assert np.quantile(np.abs(outcome(LIGHT, [step], {}) - expected), 0.99) < 0.002 * expected.max()


@pytest.mark.parametrize("steps", [["smooth"], ["derivative"], ["normalise"], ["derivative:order=2", "snv"], ["emsc"]])
def test_unmixing_names_and_references_after_steps(steps):
    library = save("library.npz", [spectrum(own) for own in np.vstack([LINES, lines_of(2, 9)])])
    tree = run(write_cube("in.zarr", LIGHT, AXIS), {"steps": steps, "fingerprint.library": library})
    order = [int(name[1:]) for name in tree["fingerprint/component_names"].values]
    assert sorted(order) == [0, 1, 2] and warned(tree) == ""
    assert min(map(correlation, tree["unmix/concentrations"].values, MAPS[order])) > 0.97
    given = run("in.zarr", {"steps": steps, "unmix.spectra": save("pure.npz", [spectrum(own) for own in LINES])}, "b")
    assert (
        given.attrs["specloom"]["stages"]["unmix"]["lack_of_fit"]
        < 1.2 * tree.attrs["specloom"]["stages"]["unmix"]["lack_of_fit"]
    )
    np.testing.assert_allclose(
        specloom.load_model("result.zarr").transform(LIGHT),
        np.moveaxis(tree["unmix/concentrations"].values, 0, -1),
        atol=1e-3,
    )
    with pytest.raises(InputError, match="this recipe has no steps"):
        run("in.zarr", {"unmix.spectra": "result.zarr"}, "c")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"steps": ["derivative"], "unmix.method": "mcr"}, "mcr needs bands that stand on a floor"),
        ({"steps": ["derivative"], "bands.windows": ["a=900,1000"]}, "the step derivative leaves none"),
        ({"steps": ["snv"], "stream.components": 3} | RAW, "the step snv leaves none"),
        ({"steps": ["normalise"], "superres.fwhm": 0.3}, "rescale each spectrum"),
        ({"steps": ["smoth"]}, "did you mean smooth"),
        ({"steps": ["smooth:widow=5"]}, "did you mean window"),
        ({"steps": ["smooth:window=4"]}, "must be odd"),
        ({"steps": ["smooth:5"]}, "is written NAME:KEY=VALUE"),
        ({"steps": ["normalise:by=50"]}, "not on the axis"),
        ({"steps": ["emsc:reference=none.csv"]}, "does not exist"),
        ({"steps": ["mie"], "baseline.method": "arpls"}, "needs the scattering"),
        ({"mask.least_snr": 1e6}, "below mask.least_snr"),
        ({"crop.x": [50, 60]}, "runs from 0 to 3.9 um"),
    ],
)
def test_what_cannot_work_says_why(settings, words):
    with pytest.raises(InputError, match=words):
        run(write_cube("in.zarr", LIGHT, AXIS), settings)


def test_a_spectrum_that_cannot_be_scaled_is_masked_with_a_warning():
    data = LIGHT.copy()
    data[3, 4] *= -1
    tree = run(write_cube("in.zarr", data, AXIS), SAVED | RAW | {"steps": ["emsc"]})
    assert np.argwhere(tree["scan/quality"].values).tolist() == [[3, 4]] and "1 failed a step" in warned(tree)


@pytest.mark.usefixtures("on_threads")
def test_a_campaign_follows_the_files_of_its_steps():
    for name, rows in {"a": slice(18), "b": slice(18, None)}.items():
        write_cube(f"in/{name}.zarr", LIGHT[rows], AXIS)
    Path("in/recipe.toml").write_text('[[steps]]\nname = "emsc"\nreference = "mean.npz"\n')
    command = ("campaign", "in", "-o", "out", "--no-prefect", "--joint", "--recipe", "in/recipe.toml")
    heights = []
    for scale in (1, 2):
        save("in/mean.npz", [scale * LIGHT.mean(axis=(0, 1))])
        assert "already" not in cli(*command).stdout and list(summary_of("out")) == ["a.zarr", "b.zarr"]
        heights.append(float(specloom.open("out/a.zarr")["steps/after"].max()))
    assert heights[1] == pytest.approx(2 * heights[0]) and "2 were already" in cli(*command).stdout


def test_mie_takes_the_place_of_the_default_baseline():
    axis = np.linspace(1000, 3900, 500)
    (seen, pure), silent = literal_mie.cells(axis, 12), (axis > 1900) & (axis < 2600)
    found = outcome(seen, [f"mie:reference={save('gel.npz', [literal_mie.protein(axis)], axis)}"], {}, axis)
    assert np.abs(found - pure).max() < 0.15
    found = outcome(seen, ["mie"], {}, axis)
    assert (np.ptp(found[:, silent], axis=1) < 0.1 * found.max(axis=1)).all()
    assert (
        "Steps" in cli("run", "in.zarr", "-o", "b", "--no-prefect", "--recipe", RECIPES / "infrared-tissue.toml").stdout
    )


def test_a_stream_takes_steps():
    stream = specloom.Stream(AXIS, 3, {"steps": ["smooth:window=5", "normalise"]})
    stream.add(LIGHT.reshape(-1, 400)[::3])
    assert make_recipe({"steps": "Normalize"}).steps == ({"name": "normalise", "by": "vector"},)
    assert np.isfinite(stream.estimate()[0]).all()


def test_a_region_a_crop_and_a_least_signal():
    from PIL import Image

    data, inside = LIGHT.copy(), np.hypot(*(np.indices((36, 40)) - 18)) < 15
    data[16:19] = noisy(fluorescence(1))[16:19]
    Image.fromarray(np.uint8(inside[..., None] * [0, 200, 0])).save("region.png")
    settings = {"mask.region": "region.png", "crop.x": [0.5, 3], "mask.least_snr": 8}
    tree = run(write_cube("in.zarr", data, AXIS, (8, 8, 400)), settings)
    inside[16:19] = False
    assert np.array_equal(np.isfinite(tree["unmix/concentrations"][0]), inside[:, 5:31]) and warned(tree) == ""
    assert (
        tree["unmix/x"][0] == 0.5
        and min(max(correlation(f, t[:, 5:31]) for f in tree["unmix/concentrations"]) for t in MAPS) > 0.99
    )
    np.save("turned.npy", inside.T)
    with pytest.raises(InputError, match="is 40 × 36, and the map 36 × 40"):
        run("in.zarr", {"mask.region": "turned.npy"})


@pytest.mark.parametrize("method", ["pca", "mnf"])
def test_the_denoised_cube_is_nearer_the_truth(method):
    true = mixed(LINES, MAPS) + fluorescence(1)
    tree = run(
        write_cube("in.zarr", noisy(true, deviation=np.linspace(10, 30, 400)), AXIS),
        {"denoise.save": True, "reduce.method": method},
    )
    lazy = specloom.denoise("result.zarr")
    assert lazy.chunks and np.std(lazy.values - true) < 5 and "denoised" not in warned(tree)
    np.testing.assert_allclose(tree["denoised/intensity"], lazy, atol=0.05)
    assert "denoised.hdr" in cli("export", "result.zarr", "-o", "files").stdout
