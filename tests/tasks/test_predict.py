"""Training on known samples, and applying the model."""

import csv
import json
import os
import shutil
import tarfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, cli_process, measured, run, summary_of, warned, write_cube
from mixtures import AXIS, lines_of, noisy, spectrum
from pages import picture
from PIL import Image
from samples import lines
from sklearn.cross_decomposition import PLSRegression

import specloom
from specloom import InputError
from specloom.estimators import Classifier, Regressor
from specloom.models.predicting.groups import assume_groups

PURE = np.array([spectrum(own) for own in lines_of(3, 4)])
FIXED = ("--baseline", "none")  # so that one preprocessing is tried, and not ten
PLAIN = {"baseline.method": "none"}


def mixtures(seed, shape):
    amounts = np.random.default_rng(seed).dirichlet(np.ones(3), shape)
    return noisy(amounts @ PURE[:3], seed), amounts


def table(file, spectra, axis=AXIS, **columns):
    Path(file).write_text(
        lines([[*columns, *axis], *([*labels, *row] for row, *labels in zip(spectra, *columns.values()))])
    )
    return file


def facts(model):
    return json.loads(cli("info", model, "--json").stdout)


@pytest.fixture
def model():
    spectra, amounts = mixtures(0, 90)
    kinds = np.array(["<a>", "b", "c"])[amounts.argmax(axis=1)]
    table("known.csv", spectra, first=amounts[:, 0], most=kinds, batch=np.arange(90) // 3)
    cli("train", "known.csv", "--target", "first", "--target", "most", "--group", "batch", "-o", "m", *FIXED)
    return "m"


def test_a_map_gets_amounts_classes_and_a_mark_on_the_stranger(model):
    spectra, amounts = mixtures(1, (30, 40))
    spectra[:3, :3] += PURE[3]
    spectra[9, 9], spectra[10, 10, 200:202] = np.nan, 9000
    source = write_cube("in.zarr", spectra, AXIS, (16, 16, 400))
    tree = run(source, {"predict.model": model, "crop.range": [600, 900], "steps": ["snv"], "unmix.method": "none"})
    said, inside = tree["predict"], tree["predict/distance"].values <= 1
    assert (
        said["outside"][:3, :3].all() and said["outside"].mean() < 0.04 and inside[10, 10] and said["class"][9, 9] == -1
    )
    errors = (said["value"][0].values - amounts[..., 0])[inside]
    assert errors.std() < 0.005 and 0.7 < errors.std() / said["value_std"].mean() < 1.3
    assert np.mean(said["class"].values[inside] == amounts.argmax(axis=-1)[inside]) > 0.9
    mean = tree.attrs["specloom"]["stages"]["predict"]["amounts"][0]["mean"]
    assert mean == pytest.approx(amounts[inside, 0].mean(), abs=0.002) and "unlike those" in warned(tree)
    np.testing.assert_allclose(specloom.load_model(model).predict(spectra[20:22]), said["value"][0, 20:22], atol=1e-5)
    assert len(np.unique(picture("Predicted class").reshape(-1, 3), axis=0)) == 5  # with the strangers and the masked
    assert ">29<" in Path("m.html").read_text()  # a batch
    assert "&lt;a&gt;" in Path("m.html").read_text() and "<a>" not in Path("result.zarr/report.html").read_text()
    assert "predicted-1-first.tif" in cli("export", "result.zarr", "-o", "files").stdout


def test_cosmic_rays_between_the_bands_and_at_the_ends_bring_no_warning(model):
    spectra, amounts = mixtures(1, 600)
    spectra[np.arange(600), np.resize([0, 1, 2, 5, 397, 398, 399], 600)] += 20000
    spectra[::10, 390] += 5000
    tree = run(write_cube("in.zarr", spectra, AXIS), {"predict.model": model, "unmix.method": "none"})
    assert np.abs(tree["predict/value"][0] - amounts[:, 0]).max() < 0.02 and not warned(tree)


@pytest.mark.parametrize("method", ["pls", "rbf"])
def test_a_ray_in_the_training_set_does_not_make_a_band_in_its_place_familiar(method):
    spectra, amounts = mixtures(0, 90)
    spectra[7, 300:303] += 2000
    fitted = Regressor(AXIS, PLAIN | {"train.method": method, "despike.enabled": False}).fit(spectra, amounts[:, 0])
    sound, amounts = mixtures(1, 200)
    assert abs(np.mean(fitted.predict(sound) - amounts[:, 0])) < 0.002
    assert np.mean(fitted.distance(sound) > 1) < 0.05
    assert np.mean(fitted.distance(sound + 200 * np.isin(np.arange(400), [300, 301, 302])) > 1) > 0.95


def test_a_model_leaves_the_spectra_that_it_is_given_as_they_are():
    spectra, amounts = mixtures(0, 60)
    fitted = Regressor(AXIS, PLAIN | {"train.method": "pls", "steps": ["snv"]}).fit(spectra, amounts[:, 0])
    given = spectra.astype(np.dtype("f4").newbyteorder("<"))  # NumPy makes a view of this, and no copy, for "f4"
    fitted._model.apply(given)
    assert np.array_equal(given, spectra.astype("f4"))


def test_another_axis_is_resampled_and_a_short_one_refused(model):
    spectra, amounts = mixtures(2, 60)
    axis = np.linspace(1810, 390, 900)
    source = table("new.csv", [np.interp(axis, AXIS, row) for row in spectra], axis, kind=["x", "y"] * 30)
    tree = run(source, {"predict.model": model, "unmix.method": "none"})
    assert np.abs(tree["predict/value"][0] - amounts[:, 0]).max() < 0.02
    cli("export", "result.zarr", "-o", "files")
    assert next(csv.DictReader(Path("files/predictions.csv").read_text("utf-8-sig").splitlines()))["kind"] == "x"
    with pytest.raises(InputError, match="lacks 98 of those channels"):
        run(write_cube("short.zarr", spectra[:, :300], AXIS[:300]), {"predict.model": model}, "b")


def test_a_campaign_a_stream_and_particles(model):
    for name, seed in {"a": 3, "b": 4}.items():
        spectra = noisy(
            np.where(
                (np.hypot(*np.indices((20, 20)) - 9) < seed)[..., None],
                [0.2, 0.7, 0.1] @ PURE[:3],
                [0.7, 0.2, 0.1] @ PURE[:3],
            ),
            seed,
        )
        write_cube(f"in/{name}.zarr", spectra, AXIS)
    os.utime("in/a.zarr/zarr.json", (0, datetime(2021, 3, 4, 5, 6, tzinfo=UTC).timestamp()))
    cli("campaign", "in", "-o", "out", "--no-prefect", "--model", model, "--particles", "--set", "unmix.method=none")
    row = summary_of("out")["a.zarr"]
    assert "2021-03-04 05:06" in Path("out/index.html").read_text()
    assert float(row["share of b"]) == pytest.approx(25 / 400, abs=0.01) and row["particles of b"] == "1"
    assert float(row["mean first"]) == pytest.approx(0.7 - 0.5 * 25 / 400, abs=0.01)
    spectra, amounts = mixtures(5, 40)
    printed = cli_process(
        "stream", table("live.csv", spectra), "-o", "live", "--model", model, "--every", 1, "--no-prefect"
    )
    said = [
        event["predicted"]["first"] for event in map(json.loads, printed.stdout.splitlines()) if "predicted" in event
    ]
    np.testing.assert_allclose(said, amounts[:, 0], atol=0.02)
    assert "asked for" not in warned(specloom.open("live"))
    np.testing.assert_allclose(specloom.open("live")["predict/value"][0], said, atol=1e-5)


def test_transfer_to_a_second_instrument(model):
    def second(spectra):
        return np.array([np.interp(AXIS + 2, AXIS, row) for row in spectra]) * np.linspace(0.6, 1.3, 400) + 50

    shared, (spectra, amounts) = mixtures(6, 20)[0], mixtures(7, 50)
    cli("transfer", model, table("1.csv", shared), table("2.csv", second(noisy(shared, 9))), "-o", "m2")
    with pytest.warns(specloom.DoubtfulResult, match="specloom transfer"):
        before = specloom.load_model(model).predict(second(spectra))
    error = np.sqrt(np.mean((specloom.load_model("m2").predict(second(spectra)) - amounts[:, 0]) ** 2))
    assert error < 2 * facts("m2")["validation"]["rmse"] < 0.02 < np.abs(before - amounts[:, 0]).mean()
    assert "row for row" in cli("transfer", model, "1.csv", table("3.csv", shared[:9]), "-o", "m3", status=2).stderr


def test_a_fixed_pls_is_scikit_learns_and_a_curve_gets_a_curved_model():
    spectra, amounts = mixtures(8, 120)
    fixed = Regressor(AXIS, PLAIN | {"train.method": "pls", "train.size": 4}).fit(spectra, amounts[:, 0])
    expected = PLSRegression(4, scale=False).fit(spectra, amounts[:, 0]).predict(spectra)
    np.testing.assert_allclose(fixed.predict(spectra), expected, atol=1e-5)
    found = Regressor(AXIS, PLAIN).fit(spectra, np.c_[amounts[:, 0], np.sin(5 * amounts[:, 1])]).validation_
    assert [own["method"][:3] for own in found] == ["PLS", "RBF"]


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_replicates_of_meaningless_labels_get_no_credit(is_shuffled):
    rng = np.random.default_rng(0)
    order = rng.permutation(160) if is_shuffled else np.arange(160)
    spectra = noisy(np.repeat([spectrum(own) for own in lines_of(0, 40)], 4, axis=0))[order]
    with pytest.warns(specloom.DoubtfulResult, match="little better than a guess"):
        found = Classifier(AXIS, PLAIN).fit(spectra, np.repeat(rng.permutation([0, 1] * 20), 4)[order]).validation_[0]
    assert found["balanced_accuracy"] < 0.68 and "near copies" in found["grouping"]


def test_measured_replicates_stay_together_without_their_groups():
    oils = np.load(measured("labelled/mayonnaise.npz"))
    labels = np.unique(oils["label"], return_inverse=True)[1]
    groups = assume_groups(oils["intensity"].astype(float), labels, True, np.full(len(labels), -1))[0]
    assert np.mean([len(set(groups[oils["group"] == own])) == 1 for own in np.unique(oils["group"])]) > 0.9


@pytest.mark.parametrize("in_batches", [False, True])
def test_amounts_that_are_equal_by_chance_do_not_chain_all_rows_into_one_group(in_batches):
    rng = np.random.default_rng(0)
    drifting = np.exp(rng.normal(0, 0.1, (140, 4)).cumsum(axis=0))
    mixes, amounts = (
        np.repeat(rng.dirichlet(np.ones(4), 14), 10, axis=0) if in_batches else drifting,
        rng.integers(0, 60, 140),
    )
    groups = assume_groups(noisy(mixes @ PURE), amounts, False, np.full(140, -1))[0]
    assert len(set(groups)) >= 10 and np.bincount(groups).max() < 35
    samples = np.arange(140) // 10 if in_batches else amounts
    assert all(len(set(groups[samples == own])) == 1 for own in samples)


def test_a_stretch_that_is_only_noise_is_left_out():
    def swamped(seed):
        spectra, amounts = mixtures(seed, 30)
        spectra[:, :80] += 1e4 * np.random.default_rng(seed).standard_t(3, (30, 80))
        return spectra, amounts[:, 0]

    Regressor(AXIS).fit(*swamped(0)).save("m")
    model, (spectra, amounts) = specloom.load_model("m"), swamped(1)
    assert "without the noise from 400 to 7" in model.validation_[0]["preprocessing"]
    assert np.abs(model.predict(spectra) - amounts).max() < 0.02
    assert model.distance(spectra + PURE[3]).min() > 1


def test_folders_file_names_and_a_picture_are_labels():
    for k, row in enumerate(noisy(PURE[np.arange(24) % 2])):
        (folder := Path("tree", ["PE", "PP"][k % 2])).mkdir(parents=True, exist_ok=True)
        np.savetxt(folder / f"{folder.name}_{k}.txt", np.c_[AXIS, row])
    for target in ("folder", "kind"):
        cli("train", "tree", "--target", target, "-o", "m", *FIXED)
        assert facts("m")["validation"]["classes"] == ["PE", "PP"]
    kinds = np.indices((20, 40))[1] // 5 % 2
    write_cube("map.zarr", noisy(PURE[kinds]), AXIS)
    Image.fromarray(np.uint8([[255, 0, 0], [0, 0, 255]])[kinds] * (np.arange(20) < 3)[:, None, None]).save("labels.png")
    assert "patch" in cli("train", "map.zarr", "--labels", "labels.png", "-o", "m", *FIXED).stdout
    assert np.array_equal(run("map.zarr", {"predict.model": "m", "unmix.method": "none"})["predict/class"], 1 - kinds)
    assert "is no model from" in cli("run", "map.zarr", "-o", "x", "--model", "labels.png", status=2).stderr


@pytest.mark.parametrize("headings", [("Protein (%)", "Protein (g)"), ("α-lactose", "β-lactose"), ("水分", "Dry w/w")])
def test_a_target_and_a_group_are_named_by_their_headings(headings):
    spectra, amounts = mixtures(0, 30)
    table("known.csv", spectra, **dict(zip(headings, amounts.T)), Sample=np.arange(30) // 3)
    cli("train", "known.csv", "--target", headings[1], "--group", "sample", "-o", "m", *FIXED, "--set=train.method=pls")
    assert np.abs(specloom.load_model("m").predict(spectra).ravel() - amounts[:, 1]).max() < 0.05
    refused = cli("train", "known.csv", "--target", "γ-lactose", "-o", "m", status=2).stderr
    assert f"has {', '.join(headings)}, Sample" in refused


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"y": np.arange(30.0)}, "there is no column 'assay'"),
        ({"asay": np.arange(30.0)}, "did you mean asay"),
        ({"assay": [1, 2, 3, *[""] * 27], "lot": np.arange(30)}, "3 usable spectra have a value"),
        ({"assay": np.arange(30.0), "lot": ["one"] * 30}, "fall in 1 group"),
        ({"assay": ["a"] * 3 + ["b", "c"] * 13 + ["b"], "lot": np.arange(30) // 3}, "'a' is in only one group"),
        ({"assay": [f"{k} mg" for k in range(30)], "lot": np.arange(30)}, "plain numbers"),
    ],
)
def test_what_cannot_be_learnt_says_why(columns, words):
    table("known.csv", mixtures(0, 30)[0], name=[f"s{k}" for k in range(30)], **columns)
    assert words in cli("train", "known.csv", "--target", "assay", "--group", "lot", "-o", "m", *FIXED, status=2).stderr


def test_trained_models_of_format_1_still_give_their_answers():
    with tarfile.open(Path(__file__).parents[1] / "fixtures/trained-1.tar.xz") as archive:
        for member in archive:
            with Path(member.name).open("wb") as file:
                shutil.copyfileobj(archive.extractfile(member), file)
    expected = np.load("expected.npz")
    for name in ("pls", "rbf", "lda", "svm", "transferred", "clusters", "steps"):
        found = specloom.load_model(f"{name}.model").transform(expected["spectra"])
        np.testing.assert_allclose(found, expected[name], 1e-3, 1e-4)


def test_a_faint_stranger_is_marked_though_the_noise_varies():
    rng = np.random.default_rng(5)

    def recorded(amounts):
        return amounts @ PURE[:3] + rng.normal(0, 1, (len(amounts), 400)) * rng.uniform(2, 6, (len(amounts), 1))

    known, new = rng.dirichlet(np.ones(3), (2, 150))
    model = Regressor(AXIS, PLAIN).fit(recorded(known), known[:, 0], np.arange(150))
    stranger = 150 * PURE[3] / np.linalg.norm(PURE[3])  # hardly above the loudest noise, of 120
    assert (
        np.mean(model.distance(recorded(new) + stranger) > 1) > 0.95 > 0.03 > np.mean(model.distance(recorded(new)) > 1)
    )
