"""Which entry gives the name, how sure it is, and libraries as users have them."""

import csv
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, measured, run, warned, write_cube
from samples import lines

from specloom import InputError

AXIS = np.arange(400.0, 1800, 2)
ALONE = {"unmix.method": "none", "fingerprint.library": "library.npz"}


def crystals(seed, heights=0.0):
    """Twelve substances of ten bands. The seed changes only the bands' heights, by this much in their logarithm."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed)
    places, tall = fixed.uniform(430, 1770, (12, 10, 1)), fixed.uniform(100, 1000, (12, 10, 1))
    return (tall * np.exp(heights * rng.normal(size=tall.shape)) / (1 + ((AXIS - places) / 6) ** 2)).sum(axis=1)


def noisy(spectra):
    return write_cube("in.zarr", spectra + np.random.default_rng(0).normal(0, 2, spectra.shape), axis=AXIS)


def save_library(spectra, axis=AXIS, names=None):
    np.savez(
        "library.npz",
        axis=axis,
        spectra=spectra,
        names=[f"s{k}" for k in range(len(spectra))] if names is None else names,
    )


def test_a_turned_crystal_is_named_and_one_that_is_left_out_is_not():
    save_library(crystals(0)[:9])
    found = run(noisy(np.vstack([crystals(seed, 0.8) for seed in range(1, 5)])), ALONE)["fingerprint"]
    best, status = (found[name].values.reshape(4, 12) for name in ("best", "status"))
    assert (best[:, :9] == np.arange(9)).all() and (status[:, :9] == 0).mean() > 0.8 and status[:, 9:].all()
    assert np.nanmax(found["certainty"].values.reshape(4, 12)[:, 9:]) < 0.3


@pytest.mark.usefixtures("on_threads")
def test_names_and_counts_do_not_depend_on_how_the_library_is_scaled():
    library = crystals(0)
    save_library(library * np.r_[1, 1, 1e-3, np.ones(9)][:, None])
    found = run(noisy(library[[0, 0, 0, 1]] + 0.3 * library[2]), ALONE)["fingerprint"]
    assert found["best"].values.tolist() == [0, 0, 0, 1] and (found["index"][0] == 2).all()
    cli("export", "result.zarr", "-o", "files")
    assert Path("files/counts.csv").read_text("utf-8-sig").split()[1:] == ["s0,3,3,0", "s1,1,1,0"]
    assert "How many spectra got each name" in Path("result.zarr/report.html").read_text()
    Path("in").mkdir()
    Path("in.zarr").rename("in/a.zarr")
    cli("campaign", "in", "-o", "out", "--no-prefect", *(f"--set={key}={value}" for key, value in ALONE.items()))
    (row,) = csv.DictReader(Path("out/summary.csv").read_text("utf-8-sig").splitlines())
    assert row["counts"] == "s0 3, s1 1"


def test_carbon_dioxide_and_broad_fouling_do_not_hide_an_infrared_name():
    axis, library = 2 * AXIS, crystals(0)
    air = 3000 * np.exp(-(((axis - 2345) / 15) ** 2))
    save_library(np.vstack([library, air + 0.1 * library[11]]), axis)
    fouled = library[:4] + air + 600 * np.exp(-(((axis - 3300) / 150) ** 2))
    source = write_cube("in.zarr", fouled + np.random.default_rng(0).normal(0, 2, fouled.shape), axis=axis)
    assert run(source, ALONE | {"read.technique": "infrared"})["fingerprint/best"].values.tolist() == [0, 1, 2, 3]


def test_a_map_among_the_references_is_one_substance():
    Path("refs").mkdir()
    for name, spectrum in zip(("wax", "drug"), crystals(0)):
        np.savez(f"refs/{name}.npz", axis=AXIS, spectra=spectrum * np.random.default_rng(0).uniform(1, 2, (3, 4, 1)))
    found = run(noisy(crystals(0)[:2]), ALONE | {"fingerprint.library": "refs"})["fingerprint"]
    assert found["names"].values.tolist() == ["drug", "wax"] and found["best"].values.tolist() == [1, 0]


def test_libraries_as_they_are_downloaded_and_one_of_the_wrong_kind():
    rows = [[k, f"s{k}", f'"{AXIS.tolist()}"', f'"{row.tolist()}"'] for k, row in enumerate(crystals(0))]
    Path("db.csv").write_text("id,component,wavenumbers,intensity\n" + lines(rows))
    with zipfile.ZipFile("rruff.zip", "w") as archive:
        for k, row in enumerate(crystals(0)):
            archive.writestr(f"{k}.txt", f"##NAMES=s{k}\n##RRUFFID=R{k}\n" + lines(zip(AXIS, row)) + "##END=\n")
    source = noisy(crystals(0)[3:5])
    for library in ("db.csv", "rruff.zip"):
        found = run(source, ALONE | {"fingerprint.library": library})["fingerprint"]
        assert found["names"].values[found["best"].values].tolist() == ["s3", "s4"]
    with pytest.raises(InputError, match="holds Raman spectra, and the data are infrared"):
        run(source, ALONE | {"fingerprint.library": "db.csv", "read.technique": "infrared"})


def test_raman_references_of_no_stated_kind_for_infrared_particles_get_a_warning():
    particles = np.load(measured("labelled/tara.npz"))
    source = write_cube("in.zarr", particles["intensity"], axis=particles["axis"])
    settings = {"fingerprint.library": str(measured("rampp/References.CSV")), "read.technique": "infrared"}
    assert "same technique" in warned(run(source, ALONE | settings))


def test_a_library_that_names_an_unmixed_wax_is_not_called_the_wrong_kind():
    tree = run(measured("maps/wax_3.wdf"), {"fingerprint.library": str(measured("maps/wax_references"))})
    assert "apifil" in tree["fingerprint/component_names"].values and "same technique" not in warned(tree)


def test_other_specimens_of_measured_minerals():
    table = np.load(measured("minerals/minerals.npz"))
    names, specimens, spectra = table["names"], table["specimens"], table["spectra"]
    kept = [np.flatnonzero(names == name)[-1] for name in np.unique(names)]
    save_library(spectra[kept], table["axis"], names[kept])
    asked = ~np.isin(specimens, specimens[kept])
    found = run(write_cube("in.zarr", spectra[asked].astype("f4"), axis=table["axis"]), ALONE)["fingerprint"]
    right, is_sure = names[kept][found["best"].values] == names[asked], found["status"].values == 0
    roots = np.corrcoef(np.sqrt(np.maximum(spectra.astype(float), 0)))[asked][:, kept]
    assert right.mean() > np.mean(names[kept][roots.argmax(axis=1)] == names[asked])
    assert np.mean(right & is_sure) > 0.3 and np.mean(~right & is_sure) < 0.02
