import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import cli, measured, run, warned, write_cube
from literal_pursuit import canonical_nnomp
from samples import lines
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from specloom import InputError, kernels
from specloom.kernels.fingerprint import pursuit
from specloom.kernels.simulation.scenes import make_scene
from specloom.storage.libraries import cache as library_cache

SCENE = make_scene("grains", (24, 30), 500, 3, snr=28, seed=5)
OTHERS = make_scene("mixed", (8, 8), 500, 27, seed=6).spectra
LIBRARY = np.vstack([SCENE.spectra, OTHERS])
NAMES = ["PS", "=PE", "<b>PET</b>", *(f"other {k}" for k in range(27))]
ALONE = {"unmix.method": "none", "fingerprint.library": "library.csv"}


def write_library(spectra=LIBRARY, names=NAMES, axis=SCENE.axis, heading="shift (cm-1)"):
    Path("library.csv").write_text(lines([[heading, *names], *np.c_[axis, spectra.T].tolist()]))


def look_alikes(count=60):
    """Families of entries that share most of their bands."""
    return 0.8 * OTHERS[np.arange(count) % 6] + 0.2 * make_scene("mixed", (8, 8), 500, count, seed=7).spectra


def mixtures(library, parts, count=200, noise=2.0):
    rng = np.random.default_rng(0)
    index = np.array([rng.choice(len(library), parts, replace=False) for _ in range(count)])
    amounts = rng.uniform(0.3, 1, index.shape)
    return np.einsum("nk,nkl->nl", amounts, library[index]) + rng.normal(0, noise, (count, 500)), index, amounts


def dense(found, entries):
    amounts = np.zeros((len(found.entry), entries + 1))
    np.put_along_axis(amounts, found.entry, found.amount, axis=1)
    return amounts[:, :-1]


@pytest.mark.parametrize("most", [1, 3, 6])
def test_the_published_form_equals_the_literal_algorithm(most):
    library = look_alikes()
    library /= np.linalg.norm(library, axis=1, keepdims=True)
    spectra = mixtures(library, 8, noise=0.002)[0]
    expected = np.array([canonical_nnomp(spectrum, library.T, most) for spectrum in spectra])
    found = kernels.match_library(spectra, library, most, refine=False, stop_at_noise=False)

    def meets_a_tie(spectrum):  # which single precision may settle the other way
        left = (spectrum - canonical_nnomp(spectrum, library.T, steps) @ library for steps in range(most))
        return any(np.ptp(np.sort(library @ rest)[-2:]) < 3e-6 * np.linalg.norm(spectrum) for rest in left)

    clear = ~np.array([meets_a_tie(spectrum) for spectrum in spectra])
    assert clear.mean() > 0.95
    np.testing.assert_allclose(dense(found, 60)[clear], expected[clear], atol=2e-3)


def test_replacement_tells_look_alikes_apart(monkeypatch):
    library = look_alikes()
    spectra, index, amounts = mixtures(library, 3)
    exact = {
        refine: np.mean([set(row[row >= 0]) == set(true) for row, true in zip(found.entry, index)])
        for refine in (False, True)
        for found in [kernels.match_library(spectra, library, refine=refine)]
    }
    assert exact[True] > 0.97 and exact[True] > exact[False]
    found = kernels.match_library(spectra, library)
    assert np.median(np.abs(np.take_along_axis(dense(found, 60), index, 1) - amounts)) < 0.01
    assert (np.diff(found.amount) <= 0).all()
    monkeypatch.setattr(pursuit, "_CACHE_VALUES", 120)  # as for a huge library: two rows of the Gram matrix at a time
    np.testing.assert_array_equal(kernels.match_library(spectra, library).entry, found.entry)


def test_noise_matches_nothing():
    found = kernels.match_library(np.random.default_rng(0).normal(size=(2000, 500)), LIBRARY)
    assert (found.entry >= 0).any(axis=1).mean() < 0.002 and np.isnan(found.unexplained).mean() > 0.99


def test_a_faint_entry_is_the_alternative_and_watching_measures_it():
    norm, noise = np.linalg.norm(LIBRARY[5]), np.random.default_rng(0).normal(size=(400, 500))
    found = kernels.match_library(LIBRARY[0] / 20 + 3.6 * LIBRARY[5] / norm + noise, LIBRARY, watch=[5, 9])
    assert (found.alternative == 5).mean() > 0.4
    assert found.watch_amount.mean(axis=0) * norm == pytest.approx([3.6, 0], abs=0.6)
    assert found.watch_evidence[:, 1].std() == pytest.approx(1, abs=0.15)


def test_pixels_and_components_are_named_in_the_store_the_report_and_exports():
    write_library()
    data = SCENE.measure()
    data[0, 0] = np.nan
    tree = run(write_cube("in.zarr", data), {"fingerprint.library": "library.csv", "fingerprint.watch": ["other 3"]})
    found, summary = tree["fingerprint"], tree.attrs["specloom"]["stages"]["fingerprint"]
    assert sorted(found["component_names"].values) == sorted(NAMES[:3]) and summary["shift"] == 0
    for k in range(3):
        amounts = (found["amount"] * (found["index"] == k)).sum("match").values
        assert np.abs(amounts - SCENE.concentrations[k])[1:].max() < 0.06
    np.testing.assert_allclose(found["fraction"].sum("match")[1:], 1, rtol=1e-5)
    assert np.isnan(found["fraction"][:, 0, 0]).all() and (found["index"][:, 0, 0] == -1).all()
    assert summary["statuses"]["confident"] > 700 and summary["watch"][0][:2] == ["other 3", 0]
    page = Path("result.zarr/report.html").read_text()
    assert (
        all(words in page for words in ("&lt;b&gt;PET", "Watch list", "Measured against fitted"))
        and "<b>PET" not in page
    )

    cli("export", "result.zarr", "-o", "files")
    rows = list(csv.reader(Path("files/substances.csv").read_text("utf-8-sig").splitlines()))
    assert {row[0] for row in rows[1:4]} == {"PS", "'=PE", "<b>PET</b>"}
    (image,) = Path("files").glob("substance-*-PS.tif")
    assert np.abs(tifffile.imread(image) - SCENE.concentrations[0])[1:].max() < 0.06


def test_what_is_not_in_the_library_is_unknown():
    write_library(LIBRARY[1:], NAMES[1:])
    tree = run(write_cube("in.zarr", SCENE.measure()), {"fingerprint.library": "library.csv"})
    status = tree["fingerprint/status"].values
    assert (status[SCENE.concentrations[0] > 0.8] == 2).all()
    assert ((status > 0) | tree["fingerprint/foreign_bands"].values)[SCENE.concentrations[0] > 0.2].all()
    assert "unknown" in tree["fingerprint/component_names"] and "does not explain" in warned(tree)


@pytest.mark.parametrize("shift", [-5.0, 2.2])
def test_a_calibration_shift_is_found(shift):
    write_library()
    summary = run(write_cube("in.zarr", SCENE.measure(), SCENE.axis + shift), ALONE).attrs["specloom"]["stages"][
        "fingerprint"
    ]
    assert summary["shift"] == pytest.approx(shift, abs=0.4) and summary["statuses"]["confident"] > 700


@pytest.mark.parametrize("method", ["project", "arpls"])
def test_a_folder_with_axes_and_baselines_of_its_own(method):
    Path("refs").mkdir()
    for k, name in enumerate(["PS", "PE", "PET", "PVC"]):
        axis = np.linspace(380 + 9 * k, 1850, 700 + 300 * k)
        values = np.interp(axis, SCENE.axis, LIBRARY[k]) + 200 + axis / 5
        Path(f"refs/{k}.txt").write_text(f"##NAMES={name}\n##RRUFFID=R{k}\n" + lines(zip(axis, values)))
    Path("refs/PS.csv").write_text(lines(zip(SCENE.axis, 2 * LIBRARY[0])))
    Path("refs/short.csv").write_text(lines(zip(SCENE.axis[:60], LIBRARY[7])))
    Path("refs/broken.spc").write_bytes(b"\0K\0\0\0\0")
    scene = replace(SCENE, snr=35)
    tree = run(
        write_cube("in.zarr", scene.measure()), ALONE | {"fingerprint.library": "refs", "baseline.method": method}
    )
    names = tree["fingerprint/names"].values[tree["fingerprint/index"].values[0]]
    for k, name in enumerate(["PS", "PE", "PET"]):
        assert (names[scene.concentrations[k] > 0.8] == name).all()
    assert "broken.spc" in warned(tree) and "short: it covers too little" in warned(tree)
    facts = json.loads(cli("library", "refs", "--json").stdout)
    assert facts["substances"]["PS"] == 2 and facts["alike"] == []


def test_refusals():
    source = write_cube("in.zarr", SCENE.measure())
    for options, recipe, message in [
        ({"axis": SCENE.axis + 2000}, {}, "overlap in fewer"),
        ({"heading": "wavelength (nm)"}, {}, "in nm, and the data in 1/cm"),
        ({}, {"fingerprint.watch": "ps, PS"}, "has no 'ps'"),
        ({}, {"fingerprint.library": "absent.csv"}, "absent.csv does not exist"),
    ]:
        write_library(**options)
        with pytest.raises(InputError, match=message):
            run(source, ALONE | recipe)
    assert not Path("result.zarr").exists()


def test_the_library_command_lists_look_alikes():
    write_library(np.vstack([LIBRARY[:4], LIBRARY[0] + 0.1 * LIBRARY[5]]), ["a", "b", "c", "d", "twin"])
    shown = cli("library", "library.csv").stdout
    assert "5, of 5 substances" in shown and shown.count(" and ") == 1 and "twin" in shown.partition("Too alike")[2]


def test_a_series_exports_a_row_for_each_spectrum():
    write_library()
    run(write_cube("in.zarr", np.vstack([LIBRARY[:2], np.random.default_rng(0).normal(size=(1, 500))])), ALONE)
    cli("export", "result.zarr", "-o", "files")
    rows = list(csv.DictReader(Path("files/matches.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["status"], row["substance 1"]) for row in rows] == [
        ("confident", "PS"),
        ("confident", "'=PE"),
        ("no_signal", ""),
    ]


def test_measured_microplastics():
    recipe = {
        "unmix.method": "none",
        "crop.range": [200, 3600],
        "fingerprint.library": str(measured("rampp/References.CSV")),
    }
    found = run(measured("rampp/Microplasbial MP variants FW.CSV"), recipe)["fingerprint"]
    right = found["names"].values[found["index"].values[0]] == [name.split()[0] for name in found["name"].values]
    is_named = found["status"].values <= 1
    assert right.mean() > 0.88 and (right & is_named).mean() > 0.8 and (~right & is_named).mean() < 0.05
    assert right[found["status"].values == 0].all()


def test_one_faint_shared_band_is_never_named_with_confidence():
    def band(centre):
        return np.exp(-(((SCENE.axis - centre) / 10) ** 2))

    write_library(np.array([band(1300) + 0.8 * band(1000), band(600)]), ["relative", "other"])
    noise = np.random.default_rng(0).normal(size=(200, 500))
    spectra = np.vstack([5 * band(1300) + noise, 40 * (band(1300) + 0.8 * band(1000)) + noise])
    tree = run(write_cube("cube.zarr", spectra), ALONE | {"despike.enabled": False})
    status = tree["fingerprint/status"].values
    assert (status[:200] > 0).all() and (status[:200] == 1).any() and (status[200:] == 0).mean() > 0.98


def as_another_instrument_sees(spectra):
    along = np.linspace(-1, 1, 500)
    moved = CubicSpline(SCENE.axis, gaussian_filter1d(spectra, 1.2), axis=1)(SCENE.axis - 6 - 3 * along)
    return moved * np.exp(0.7 * along - 0.4 * along**2) + np.random.default_rng(0).normal(0, 2, spectra.shape)


def names_of(found):
    return np.where(found["status"] <= 1, found["names"].values[found["index"].values[0]], "").tolist()


def test_another_instrument_is_allowed_for_and_what_is_left_out_is_not_confident():
    write_library(LIBRARY[:24], NAMES[:24])
    tree = run(write_cube("in.zarr", as_another_instrument_sees(LIBRARY)), ALONE)
    found, summary = tree["fingerprint"], tree.attrs["specloom"]["stages"]["fingerprint"]
    assert names_of(found)[:24] == NAMES[:24] and not found["status"][:24].any() and found["status"][24:].all()
    assert [summary[key] for key in ("shift", "stretch", "blur")] == pytest.approx([6, 3, 1.2**2], abs=0.35)
    along = np.linspace(-1, 1, 500)
    assert np.std(np.log(found["response"]) - 0.7 * along + 0.4 * along**2) < 0.03
    assert (found["candidate"][0, :24] == np.arange(24)).all() and (found["candidate_score"].diff("rank") <= 0).all()
    assert "The other instrument" in Path("result.zarr/report.html").read_text()
    alone = run(write_cube("one.zarr", as_another_instrument_sees(LIBRARY[7:8])), ALONE)["fingerprint"]
    assert names_of(alone) == [NAMES[7]]


def test_a_pigment_beside_a_substance_is_something_unexplained():
    write_library()
    pigment = 2 * LIBRARY.max() * sum(np.exp(-(((SCENE.axis - centre) / 15) ** 2)) for centre in (1155, 1520))
    tree = run(
        write_cube("in.zarr", np.vstack([LIBRARY[:6] + pigment, LIBRARY[:6]]) + mixtures(0 * LIBRARY, 1, 12)[0]), ALONE
    )
    found = tree["fingerprint"]
    assert names_of(found) == 2 * NAMES[:6] and (found["index"][1] == -1).all()
    assert found["foreign_bands"].values.tolist() == [True] * 6 + [
        False
    ] * 6 and "6 of 12 spectra have a name" in warned(tree)
    np.testing.assert_allclose(found["amount"][0], 1, atol=0.1)


def test_misfit_at_other_bands_is_no_evidence_against_a_weak_scatterer():
    def bands(*centres, width=10):
        return sum(np.exp(-(((SCENE.axis - centre) / width) ** 2)) for centre in centres)

    library = np.array([bands(500, 700, 900), bands(1300, 1500), bands(1100, 1700)])
    spectrum = bands(500, 700, width=11) + 0.9 * bands(902) + 0.03 * library[1]
    found = kernels.match_library(spectrum + np.random.default_rng(0).normal(0, 1e-3, (20, 500)), library)
    assert (found.entry[:, :3] == [0, 1, -1]).all()
    np.testing.assert_allclose(found.amount[:, 1], 0.03, 0.05)


def test_too_few_places_for_the_entries_is_a_warning():
    write_library()
    source = write_cube("in.zarr", mixtures(LIBRARY, 3, 20)[0])
    assert "of 20 spectra hold more than 2" in warned(run(source, ALONE | {"fingerprint.max_components": 2}))
    assert warned(run(source, ALONE | {"fingerprint.max_components": 3})) == ""


def test_a_tree_with_stray_files_short_entries_and_classes(monkeypatch):
    def save(name, k, part=slice(None)):
        Path("refs", name).parent.mkdir(parents=True, exist_ok=True)
        Path("refs", name).write_text(lines(zip(SCENE.axis[part], LIBRARY[k, part])))

    save("PE/film.csv", 0), save("PE/old/pellet.txt", 1), save("PP/cap.csv", 2, slice(0, 260)), save("talc.csv", 3)
    Path("refs/PE/photo.jpg").write_bytes(b"\xff\xd8\xff\0" * 40)
    Path("refs/README.txt").write_text("Measured in 2019.")
    Path("refs/classes.csv").write_text("name;class\nTalc.csv;filler\n")
    Path("refs/PP/loop").symlink_to(Path("refs").resolve())
    source = write_cube("in.zarr", LIBRARY[:4] + mixtures(0 * LIBRARY, 1, 4)[0])
    recipe = {"fingerprint.library": "refs", "fingerprint.class_folders": 1, "fingerprint.classes": "refs/classes.csv"}
    tree = run(source, ALONE | recipe)
    found = tree["fingerprint"]
    assert names_of(found) == ["PE", "PE", "PP", "filler"] and not found["status"].any() and warned(tree) == ""
    assert found.sizes["spectral"] == 500 and found["entry_names"].values.tolist() == ["film", "pellet", "cap", "talc"]

    library_cache._kept.cache_clear()
    with monkeypatch.context() as patched:
        patched.setattr(library_cache, "read_library", None)
        assert run(source, ALONE | recipe)["fingerprint"].equals(found)
    save("talc.csv", 9)
    assert names_of(run(source, ALONE | recipe)["fingerprint"])[3] == ""


def test_measured_spectra_against_other_laboratories_libraries():
    plastics = ALONE | {"fingerprint.library": str(measured("rampp/References.CSV"))}
    for name, polymer in [("single/raman_hdpe.csv", "PE"), ("native/PST10_iR785_OP01_8000msx8.l6s", "PS")]:
        assert names_of(run(measured(name), plastics)["fingerprint"]) == [polymer]
    sugars = np.load(measured("mixtures/sugars.npz"))
    biomolecules = ALONE | {"fingerprint.library": str(measured("ramanbiolib/library.npz"))}
    found = run(write_cube("in.zarr", sugars["intensity"], sugars["axis"]), biomolecules)["fingerprint"]
    for index, amounts in zip(found["index"].values.T, sugars["amounts"]):
        names = " ".join(found["names"].values[index[index >= 0]])
        assert [sugar in names for sugar in sugars["names"]] == list(amounts > 0)
    assert (found["status"] <= 1).all()
