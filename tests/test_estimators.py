import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import correlation, measured, run, write_cube
from mixtures import AXIS, domains, fluorescence, lines_of, mixed, noisy, spectrum
from samples import lines
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import specloom
from specloom import DoubtfulResult, InputError
from specloom.estimators import Cleaner, Clusterer, Namer, Unmixer
from specloom.geometry import blocks
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.effects import with_effects
from specloom.kernels.simulation.scenes import make_scene

pytestmark = pytest.mark.filterwarnings("ignore::specloom.DoubtfulResult")

LINES, MAPS = lines_of(1, 3), domains(1, 3)
DATA = noisy(mixed(LINES, MAPS) + fluorescence(1)).astype("f4")
LIBRARY = {name: spectrum(own) for name, own in zip("abcde", [*LINES, *lines_of(2, 2)])}


@pytest.fixture(scope="module")
def unmixer():
    return Unmixer(axis=AXIS).fit(DATA)


def assert_as_in_a_run(fitted, data, tree):
    np.testing.assert_allclose(fitted.components_, tree["unmix/spectra"], atol=1e-6 * fitted.components_.max())
    np.testing.assert_allclose(np.moveaxis(fitted.transform(data), -1, 0), tree["unmix/concentrations"], atol=1e-4)
    assert fitted.warnings_ == tree.attrs["specloom"]["warnings"]


def test_the_unmixer_finds_the_truth_and_touches_neither_files_nor_its_input():
    data = DATA.copy()
    fitted = clone(Unmixer(axis=AXIS)).fit(data)
    _, order, angles = match_spectra(fitted.components_, np.array([spectrum(own) for own in LINES]))
    amounts = np.moveaxis(fitted.transform(data), -1, 0)[order]
    assert angles.mean() < 4 and min(map(correlation, amounts, MAPS)) > 0.999
    assert np.array_equal(data, DATA) and not list(Path().iterdir()) and fitted.warnings_ == []


@pytest.mark.parametrize("recipe", [{}, {"unmix.model": "phases", "crop.range": [400, 1800], "reduce.method": "mnf"}])
def test_the_unmixer_and_the_model_of_a_result_give_what_the_run_gave(recipe):
    scene = with_effects(make_scene("grains", (50, 60), 500, 4, snr=26, seed=3), ["strain", "fringes", "rare", "shot"])
    tree = run(write_cube("in.zarr", data := scene.measure(), scene.axis), recipe)
    assert_as_in_a_run(Unmixer(axis=scene.axis, recipe=recipe).fit(data), data, tree)
    assert_as_in_a_run(specloom.load_model("result.zarr"), data, tree)


def test_a_large_cube_is_sampled_as_in_a_run(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 32 * 32 * 100)
    data = make_scene("grains", (192, 192), 100, 3, seed=3).measure()
    tree = run(data)
    assert "sampled" in tree.attrs["specloom"]["stages"]["reduce"]
    assert_as_in_a_run(Unmixer().fit(data), data, tree)


@pytest.mark.parametrize("step", [1, -1])
def test_a_stored_cube_is_read_by_its_path(step, unmixer):
    path = write_cube("in.zarr", data := DATA[..., ::step], AXIS[::step])
    assert_as_in_a_run(fitted := Unmixer().fit(path), Path(path), run(path))
    np.testing.assert_allclose(fitted.transform(data), fitted.transform(path), atol=1e-5)
    np.testing.assert_allclose(unmixer.transform(path), unmixer.transform(DATA), atol=1e-5)
    assert np.array_equal(Clusterer(3).fit_predict(path), Clusterer(3, AXIS).fit_predict(DATA))
    assert np.array_equal(Cleaner(AXIS[::step] + 50).fit(path).axis_, AXIS + 50)
    with pytest.raises(InputError, match="another axis"):
        unmixer.transform(write_cube("moved.zarr", DATA, AXIS + 50))


def test_a_stored_cube_that_lacks_a_chunk_is_warned_of(unmixer):
    Path(write_cube("in.zarr", DATA, AXIS, (8, 8, len(AXIS))), "intensity/c/1/1/0").unlink()
    for use in (Cleaner().fit, unmixer.transform):
        with pytest.warns(DoubtfulResult) as caught:
            use("in.zarr")
        assert "chunks are absent" in str(caught[0].message)


def test_the_measured_emulsion_is_unmixed_as_in_a_run():
    stored = np.load(path := measured("emulsion/emulsion.npz"))
    assert_as_in_a_run(Unmixer(axis=stored["axis"]).fit(stored["cube"]), stored["cube"], run(path))


@pytest.mark.parametrize(
    "first", [Unmixer(3, AXIS), Cleaner(AXIS), Namer(LIBRARY, AXIS)], ids=lambda e: type(e).__name__
)
def test_each_works_in_a_pipeline_and_is_saved_whole(first):
    rows, wanted = DATA.reshape(-1, len(AXIS))[::4], MAPS[0].ravel()[::4]
    with pytest.raises(NotFittedError):
        first.transform(rows)
    if isinstance(first, Cleaner):  # it has more channels than there are spectra to regress on
        assert make_pipeline(first, Unmixer(3, AXIS)).fit_transform(rows).shape == (len(rows), 3)
    else:
        assert cross_val_score(make_pipeline(first, LinearRegression()), rows, wanted, cv=2).min() > 0.98
    fitted = clone(first).fit(rows)
    fitted.save("saved.model")
    for again in (specloom.load_model("saved.model"), pickle.loads(pickle.dumps(fitted))):
        assert type(again) is type(first)
        np.testing.assert_array_equal(again.transform(rows), fitted.transform(rows))
    np.testing.assert_allclose(clone(specloom.load_model("saved.model")).fit_transform(rows), fitted.transform(rows))
    assert len(fitted.get_feature_names_out()) == fitted.transform(rows).shape[1]


def test_any_shape_and_either_order_of_the_axis(unmixer):
    expected = unmixer.transform(DATA)
    np.testing.assert_allclose(unmixer.transform(DATA[3, 4]), expected[3, 4], atol=1e-5)
    np.testing.assert_array_equal(unmixer.transform(DATA.reshape(2, 18, 40, -1)), expected.reshape(2, 18, 40, 3))
    Unmixer(axis=AXIS[::-1]).fit(DATA[..., ::-1]).save("descending.model")
    np.testing.assert_allclose(specloom.load_model("descending.model").transform(DATA[..., ::-1]), expected, atol=1e-6)


def test_a_data_array_brings_its_axis(unmixer):
    labelled = xarray.DataArray(DATA, {"shift": AXIS}, ("x", "y", "shift")).transpose("shift", ...)
    np.testing.assert_array_equal(Unmixer().fit(labelled).components_, unmixer.components_)
    np.testing.assert_array_equal(unmixer.transform(labelled[::-1].chunk(x=9)), unmixer.transform(DATA))
    with pytest.raises(InputError, match="another axis"):
        unmixer.transform(labelled.assign_coords(shift=AXIS + 2))


def test_spectra_that_the_model_cannot_describe_are_warned_of(unmixer):
    with warnings.catch_warnings(action="error"):
        for sound in (DATA, 10 * DATA, noisy(fluorescence(2))):
            unmixer.transform(sound)
    for other in (DATA[..., ::-1], noisy(mixed(lines_of(9, 3), MAPS))):
        with pytest.warns(DoubtfulResult, match="fit the model poorly"):
            unmixer.transform(other)


@pytest.mark.parametrize("method", ["project", "arpls"])
def test_the_cleaner_gives_the_saved_cube(method):
    data, recipe = DATA[:8].copy(), {"baseline.method": method, "crop.range": [500, 1700]}
    data[1, 2], data[2, 3, 100:104], data[4, 5, 200] = np.nan, np.nan, 1e5
    tree = run(write_cube("in.zarr", data, AXIS), recipe | {"baseline.save": True, "unmix.method": "none"})
    with pytest.warns(DoubtfulResult, match="1 of 320 spectra were masked"):
        cleaned = (cleaner := Cleaner(AXIS, recipe)).fit_transform(data)
    np.testing.assert_array_equal(cleaned, tree["baseline/intensity"])
    np.testing.assert_array_equal(cleaner.axis_, tree["baseline/spectral"])
    assert np.nanmax(cleaned) < 1e4


def test_the_namer_names_as_a_run_does():
    data = DATA[:12].copy()
    data[0, 0], data[0, 1], data[0, 2] = np.nan, noisy(0 * AXIS), noisy(spectrum(lines_of(7, 1)[0]))
    Path("library.csv").write_text(
        lines([["shift", *LIBRARY], *np.c_[AXIS, np.transpose([*LIBRARY.values()])].tolist()])
    )
    found = run(write_cube("in.zarr", data, AXIS), {"fingerprint.library": "library.csv", "unmix.method": "none"})[
        "fingerprint"
    ]
    for library in ("library.csv", {name: (AXIS[::-1], values[::-1]) for name, values in LIBRARY.items()}):
        namer = Namer(library, AXIS, {"read.units": "1/cm"}).fit(data)
        with pytest.warns(DoubtfulResult, match="masked"):
            names, fractions = namer.predict(data), namer.transform(data)
        assert names[0, :3].tolist() == ["masked", "no signal", "unknown"] and np.isnan(fractions[0, 0]).all()
        np.testing.assert_array_equal(names[1:], found["names"].values[found["best"][1:]])
        np.testing.assert_allclose(fractions[1:].max(axis=-1), found["fraction"][0, 1:], atol=1e-5)
        np.testing.assert_allclose(np.moveaxis(fractions[1:, :, :3], -1, 0), MAPS[:, 1:12], atol=0.03)


@pytest.mark.parametrize(
    ("estimator", "data", "words"),
    [
        (Unmixer(axis=AXIS[1:]), DATA, "400 channels, and the axis has 399"),
        (Unmixer(axis=AXIS * np.nan), DATA, "finite numbers"),
        (Unmixer(0), DATA, "unmix.components cannot be 0"),
        (Unmixer(recipe={"unmix.method": "bayes"}), DATA, "use specloom.run"),
        (Unmixer(recipe={"baseline.metod": "none"}), DATA, "did you mean baseline.method"),
        (Unmixer(), DATA * np.nan, "no usable spectrum"),
        (Cleaner(), DATA.astype(str), "real numbers"),
        (Cleaner(), "absent.zarr", "does not exist"),
        (Cleaner(), __file__, "specloom ingest"),
        (Cleaner(), 3.0, "real numbers"),
        (Namer({"a": AXIS[:9]}), DATA, "'a' has 9 values"),
        (Namer(DATA[0]), DATA, "a mapping from names to spectra"),
        (Cleaner(recipe="absent.toml"), DATA, "absent.toml"),
        (Namer("absent.csv"), DATA, "does not exist"),
    ],
)
def test_mistakes(estimator, data, words):
    with pytest.raises(InputError, match=words):
        estimator.fit(data)


def test_a_setting_that_an_estimator_does_not_use_is_warned_of():
    with pytest.warns(DoubtfulResult, match="unmix.components is ignored, since Cleaner does not use it"):
        Cleaner(recipe={"unmix.components": 3}).fit(DATA)


def test_saving_replaces_only_a_model(unmixer, bucket):
    np.savez("data.npz", cube=DATA[:2])
    with pytest.raises(InputError, match="never replaced"):
        unmixer.save("data.npz")
    for _ in range(2):
        unmixer.save(f"{bucket}/a.model")
    np.testing.assert_array_equal(specloom.load_model(f"{bucket}/a.model").components_, unmixer.components_)
