"""The makers' own formats, projects of several entries, and infrared data."""

import io
import json
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from helpers import cli, measured, run, summary_of, warned
from samples import (
    AXIS,
    CUBE,
    X,
    Y,
    agilent_tile,
    assert_is_the_map,
    fill_hyperspy,
    fsm,
    labspec6,
    ptir,
    read,
    spc_single,
    wide,
)

import specloom
from specloom import InputError
from specloom.kernels.simulation.scenes import make_scene
from specloom.storage.cubes import ingest
from specloom.storage.files.location import s3
from specloom.storage.formats import agilent


@pytest.fixture(autouse=True)
def in_strips(monkeypatch):
    monkeypatch.setattr(ingest, "_STRIP_BYTES", 400)


def metadata(cube):
    return cube.attrs["specloom"]["metadata"]


def hdf5(fill):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        fill(file)
    return buffer.getvalue()


def test_labspec6():
    assert_is_the_map(cube := read("a.l6m", labspec6()))
    assert metadata(cube)["laser_nm"] == 532.1 and cube["x"].attrs["units"] == "um"
    assert_is_the_map(read("a.l6m", labspec6((("Y", Y), ("X", X)), CUBE.transpose(1, 0, 2))))
    np.testing.assert_array_equal(read("a.l6m", labspec6((("Z", X),), CUBE[0]))["z"][:], X)
    np.testing.assert_array_equal(read("a.l6s", labspec6((), 0 * AXIS))["intensity"][:], [0 * AXIS])
    with pytest.raises(InputError, match="encrypted"):
        read("a.l6s", labspec6(word=1))


def test_a_spotlight_image_from_disk_and_from_s3(bucket):
    assert_is_the_map(read("a.fsm", fsm()))
    s3().pipe_file(f"{bucket}/a.fsm", fsm())
    assert_is_the_map(read(f"{bucket}/a.fsm"))


def test_an_agilent_mosaic_is_put_together_from_any_of_its_files(monkeypatch):
    monkeypatch.setattr(agilent, "_settings", lambda *_: ({}, 5.5, {}))
    whole = np.random.default_rng(0).random((6, 15, 20), "f4")
    Path("scan.dmt").write_bytes(b"\xd0\xcf\x11\xe0")
    for row, column in np.ndindex(2, 3):
        tile = whole[3 * row : 3 * row + 3, 5 * column : 5 * column + 5]
        Path(f"Scan_{column:04}_{row:04}.dmd").write_bytes(agilent_tile(tile))
    for name in ("scan.dmt", "Scan_0001_0001.dmd"):
        np.testing.assert_array_equal(read(name)["intensity"][:], whole)
    Path("Scan_0001_0000.dmd").unlink()
    with pytest.raises(InputError, match="5 of the 2 × 3 tiles"):
        read("scan.dmt")


def test_hyperspy_and_its_functional_axis():
    content = hdf5(lambda file: fill_hyperspy(file, lambda group, name, data: group.create_dataset(name, data=data)))
    assert_is_the_map(cube := read("a.hspy", content))
    assert metadata(cube)["laser_nm"] == 785
    with h5py.File("a.hspy", "r+") as file:
        file["Experiments/map/axis-2"].attrs["expression"] = "a / x"
    with pytest.raises(InputError, match="functional axis"):
        read("a.hspy")


def test_nexus_follows_its_default_data_and_never_a_link_out_of_the_file():
    def fill(file):
        entry, data = file.create_group("entry"), file.create_group("entry/data")
        entry.attrs.update(NX_class="NXentry", default="data")
        data.attrs.update(NX_class="NXdata", signal="counts", axes=["raman", "y", "x"])
        data["counts"], data["raman"], data["y"], data["x"] = CUBE.transpose(2, 0, 1), AXIS, Y, X
        data["raman"].attrs["units"] = "1/cm"
        entry["instrument/beam_incident/wavelength"] = 532e-9
        entry["instrument/beam_incident/wavelength"].attrs["units"] = "m"
        entry["title"] = h5py.ExternalLink("secret.h5", "/word")

    Path("secret.h5").write_bytes(hdf5(lambda file: file.create_dataset("word", data="hidden")))
    assert_is_the_map(cube := read("a.nxs", hdf5(fill)))
    assert metadata(cube)["laser_nm"] == pytest.approx(532) and "title" not in metadata(cube)


def test_a_workbook_is_read_from_its_one_sheet_of_numbers():
    book = openpyxl.Workbook()
    book.active.append(["Measured on Tuesday", 3])

    def add(title):
        sheet = book.create_sheet(title)
        for row in wide():
            sheet.append(row)
        book.save("a.xlsx")

    add("map")
    assert_is_the_map(read("a.xlsx"))
    add("again")
    with pytest.raises(InputError, match="map, again all hold numbers; give --dataset"):
        read("a.xlsx")
    assert_is_the_map(read("a.xlsx", dataset="again"))


def test_a_lone_map_is_taken_from_a_project_and_others_are_listed():
    assert_is_the_map(read("a.ptir", ptir(("spot", CUBE[0, 0]), ("map", CUBE))), coordinates=False)
    Path("b.ptir").write_bytes(ptir(("map", CUBE), ("map", 2 * CUBE), ("spot", CUBE[0, 0])))
    with pytest.raises(InputError, match=r"3 entries: 'map' \(3 × 5 × 20\), 'map \(2\)'.*--dataset NAME"):
        read("b.ptir")
    np.testing.assert_array_equal(read("b.ptir", dataset="map (2)")["intensity"][:], 2 * CUBE)
    assert [entry["name"] for entry in json.loads(cli("info", "b.ptir", "--json").stdout)["entries"]] == [
        "map",
        "map (2)",
        "spot",
    ]
    with pytest.raises(InputError, match="PTIR Studio 4"):
        read("old.ptir", hdf5(lambda file: file.create_dataset("Measurement_000/Channel_000/Raw_Data", data=CUBE[0])))


def test_a_campaign_processes_each_entry_once(on_threads):
    scenes = {name: make_scene("grains", (16, 16), 200, count) for name, count in {"../one": 2, "two": 3}.items()}
    Path("archive").mkdir()
    Path("archive/day.ptir").write_bytes(
        ptir(*((name, s.measure()) for name, s in scenes.items()), axis=scenes["two"].axis)
    )
    words = ("campaign", "archive", "-o", "results", "--no-prefect")
    cli(*words)
    assert {name: row["components"] for name, row in summary_of("results").items()} == {
        "day.ptir/_one": "2",
        "day.ptir/two": "3",
    }
    assert specloom.open("results/day.ptir/_one.zarr").attrs["specloom"]["recipe"]["read"]["dataset"] == "../one"
    assert cli(*words, "--dry-run").stdout.count("up to date") == 2


@pytest.mark.parametrize("percent", [1, 100])
def test_transmittance_is_warned_of_or_converted(percent):
    absorbance = CUBE[0, 0] / 1000
    cube = read("a.spc", spc_single(percent * 10**-absorbance, y_kind=128, x_kind=1))
    assert "read.absorbance=true" in cube.attrs["specloom"]["warnings"][0]
    cube = read("a.spc", absorbance=True)
    np.testing.assert_allclose(cube["intensity"][0], absorbance, atol=1e-5)
    assert not cube.attrs["specloom"]["warnings"] and metadata(cube)["quantity"] == "absorbance"


def test_infrared_data_are_not_despiked_and_keep_their_broad_bands():
    Path("a.fsm").write_bytes(fsm("%T", 100 * 10 ** (-CUBE / 5000)))

    def chosen(settings):
        tree = run("a.fsm", settings)
        recipe = tree.attrs["specloom"]["recipe"]
        return recipe["despike"]["enabled"], recipe["baseline"]["splines"], "transmittance" in warned(tree)

    assert chosen({}) == (False, 4, True)
    assert chosen({"read.absorbance": True, "baseline.splines": 6}) == (False, 6, False)
    assert chosen({"read.technique": "other"}) == (True, 10, True)


@pytest.mark.parametrize(
    ("native", "export"),
    [
        ("native/AlN_Gd2O3_indepth.l6m", "native/Gd2O3_AlN_map_data.txt"),
        ("native/PST10_iR785_OP01_8000msx8.l6s", "native/PST10_iR785_OP01_8000msx8.txt"),
        ("native/Si-data.WIP", "witec/Witec-Map_full.txt"),
    ],
)
def test_a_measured_file_equals_its_makers_own_export(native, export):
    first, second = ({name: array[:] for name, array in read(measured(path)).arrays()} for path in (native, export))
    for name in {"intensity", "spectral", "x", "y"} & set(first) & set(second):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-3, err_msg=name)


def test_the_settings_of_a_measured_labspec_file_are_those_of_its_export():
    native, export = (
        metadata(read(measured(f"native/{name}"))) for name in ("AlN_Gd2O3_indepth.l6m", "Gd2O3_AlN_map_data.txt")
    )
    for key in ("Accumulations", "Binning", "Readout mode", "Autofocus", "Objective", "Grating", "Title"):
        assert str(native[key]) == export[key]
