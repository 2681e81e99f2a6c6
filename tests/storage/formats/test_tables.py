import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from samples import AXIS, CUBE, ORDERS, RASTER, X, Y, assert_is_the_map, lines, long, read, wide

from specloom import InputError
from specloom.declarations.preprocessing import Read
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import read_recipe_file
from specloom.storage.formats import open_acquisition
from specloom.storage.formats.tables import table

COLUMNS = [["Raman shift (cm-1)", "PS", "Épaisseur", "=PE"], *np.c_[AXIS, CUBE[0, :3].T].tolist()]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("form", ["wide", "long", "Renishaw", "LabSpec", "bare LabSpec"])
def test_every_scan_order_in_every_form(order, form):
    points = ORDERS[order]
    header = "#Acq. time (s)=\t1\n#AxisUnit[1]=1/cm\n#AxisType[2]=Y\n#AxisUnit[3]=µm\n#AxisType[3]=X\n#Laser=\t532nm\n"
    content = {
        "wide": lines(wide(points)),
        "long": lines([["X (µm)", "Y (µm)", "wavenumber", "counts"], *long(points)]),
        "Renishaw": "#X\t\t#Y\t\t#Wave\t\t#Intensity\n" + lines(long(points), "\t"),
        "LabSpec": (header + lines(wide(points, ("", "")), "\t")).encode("cp1252"),
        "bare LabSpec": lines(wide(points, ("", "")), "\t"),
    }[form]
    cube = read("map.txt", content)
    assert_is_the_map(cube)
    if form in ("long", "Renishaw", "LabSpec"):
        assert (cube["x"].attrs["units"], cube["spectral"].attrs["units"]) == ("um", "1/cm")
    assert cube.attrs["specloom"]["metadata"].get("laser_nm") == (532 if form == "LabSpec" else None)
    assert bool(cube.attrs["specloom"]["warnings"]) == (form == "bare LabSpec")


@settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    form=st.sampled_from(["wide", "long", "columns"]),
    separator=st.sampled_from([",", ";", "\t", "|", ", ", " ; "]),
    comma=st.booleans(),
    quoted=st.booleans(),
    title=st.sampled_from(["", "Échantillon 7, pas 2.5 µm\n\n", "# a=1\n", "Measured 2026-01-02\nOperator: A, B\n"]),
    trailing=st.integers(0, 2),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress]),
)
def test_how_a_table_is_saved_does_not_matter(form, separator, comma, quoted, title, trailing, ending, encoding, pack):
    rows = {"wide": wide(), "long": [["x", "y", "shift", "counts"], *long()], "columns": COLUMNS}[form]
    quoted |= comma and "," in separator

    def cell(value):
        text = str(value).replace(".", "," if comma else ".")
        return f'"{text}"' if quoted else text

    text = title + lines([[*map(cell, row), *[""] * trailing] for row in rows], separator)
    cube = read("table.csv", pack(text.replace("\n", ending).encode(encoding)))
    if form == "columns":
        np.testing.assert_array_equal(cube["intensity"][:], CUBE[0, :3])
        assert cube["name"][:].tolist() == COLUMNS[0][1:]
    else:
        assert_is_the_map(cube)


def test_jitter_and_unmeasured_points():
    rows, rng = wide([p for p in ORDERS["snake"] if p not in [(0, 0), (1, 2)]]), np.random.default_rng(0)
    for row in rows[1:]:
        row[:2] = row[:2] + rng.uniform(-0.2, 0.2, 2)
    expected = CUBE.copy()
    expected[0, 0] = expected[1, 2] = np.nan
    np.testing.assert_array_equal(read("map.csv", lines(rows))["intensity"][:], expected)


@pytest.mark.parametrize(("jitter", "seed"), [(0, 0), (0.02, 1), (0.2, 2)])
def test_a_round_region_with_a_skipped_row(jitter, seed):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:21, :31].reshape(2, -1)
    inside = (np.hypot((y - 10) / 10, (x - 15) / 15) <= 1) & (y != 4)
    y, x = y[inside], x[inside]
    rows = np.c_[x + rng.uniform(-jitter, jitter, len(x)), y + rng.uniform(-jitter, jitter, len(x)), y, x]
    found = read("map.csv", lines([["x", "y", 500, 600], *rows.tolist()]))["intensity"][:]
    assert found.shape == (21, 31, 2) and np.isfinite(found).sum() == 2 * len(x)
    np.testing.assert_array_equal(found[y, x], np.c_[y, x])


@pytest.mark.parametrize(
    "positions",
    [
        np.random.default_rng(0).uniform(0, 9, (15, 2)),
        np.c_[np.arange(15), np.arange(15)],
        np.c_[np.arange(15), np.random.default_rng(0).normal(0, 0.01, 15)],
        np.array([*RASTER[:14], RASTER[0]]),
    ],
    ids=["scattered", "diagonal", "line with jitter", "a point twice"],
)
def test_points_on_no_grid_are_samples(positions):
    cube = read("points.csv", lines([["x", "y", *AXIS], *np.c_[positions, CUBE.reshape(15, -1)].tolist()]))
    np.testing.assert_array_equal(cube["intensity"][:], CUBE.reshape(15, -1))
    np.testing.assert_array_equal(np.c_[cube["x"][:], cube["y"][:]], positions)


SERIES = CUBE.reshape(15, -1)
NAMES = [f"run {k}" for k in range(15)]


@pytest.mark.parametrize(
    "rows",
    [
        [["", *AXIS], *np.c_[np.arange(15) * 2.5, SERIES].tolist()],
        [["", *np.arange(15) * 2.5], *np.c_[AXIS, SERIES.T].tolist()],
        [["name", *AXIS], *([name, *row] for name, row in zip(NAMES, SERIES))],
        [[*(f"X{value}" for value in AXIS), "label"], *([*row, name] for name, row in zip(NAMES, SERIES))],
        [AXIS, *SERIES],
        np.c_[AXIS, SERIES.T].tolist(),
        [["", "wavenumber", *NAMES], *np.c_[np.arange(20), AXIS, SERIES.T].tolist()],
        [
            ["sample", "wavenumber", "intensity"],
            *([n, a, v] for a, row in zip(AXIS, SERIES.T) for n, v in zip(NAMES, row)),
        ],
        [
            [label for name in NAMES for label in ("shift", name)],
            *([c for v in row for c in (a, v)] for a, row in zip(AXIS, SERIES.T)),
        ],
        [[*NAMES, "wavenumber"], *np.c_[SERIES.T, AXIS].tolist()],
        [["wavenumber", *NAMES, "note"], *([*row, "ok"] for row in np.c_[AXIS, SERIES.T].tolist())],
    ],
    ids=[
        "time down",
        "time across",
        "names",
        "R",
        "bare rows",
        "bare columns",
        "data frame",
        "melted",
        "pairs",
        "axis last",
        "remarks",
    ],
)
def test_series(rows):
    cube = read("series.csv", lines(rows))
    np.testing.assert_array_equal(cube["intensity"][:], SERIES)
    np.testing.assert_array_equal(cube["spectral"][:], AXIS)


def test_witec_and_rruff_text():
    order = ORDERS["columns"]
    rows = [["X-Axis", *(f"Scan_000({j}/{i})" for i, j in order)], ["rel. 1/cm", *["CCD cts"] * 15]]
    cube = read("witec.txt", lines([*rows, *np.c_[AXIS, np.array([CUBE[p] for p in order]).T].tolist()], "\t"))
    assert_is_the_map(cube, coordinates=False)
    assert cube["spectral"].attrs["units"] == "1/cm"
    cube = read("a.txt", "##NAMES=Anatase\n##RRUFFID=R1\n" + lines(zip(AXIS, CUBE[0, 0]), ", ") + "##END=\n\n")
    np.testing.assert_array_equal(cube["intensity"][:], CUBE[0, :1])
    assert cube.attrs["specloom"]["metadata"]["title"] == "Anatase"


def test_missing_values_thousands_and_several_batches(monkeypatch):
    monkeypatch.setattr(table, "_BATCH_CHARACTERS", 50)
    cube = read("a.csv", "shift;a;b\n1.000,5;1.234;NA\n1.001,5;;2,5\n1.002,5;#N/A;-1,5E+02\n1.003,5;7;8\n")
    np.testing.assert_array_equal(cube["intensity"][:], [[1234, np.nan, np.nan, 7], [np.nan, 2.5, -150, 8]])


@pytest.mark.parametrize(
    ("content", "message", "option", "shape"),
    [
        ("400\t1,234\n500\t2,345\n600\t3,456\n", "--decimal", {"decimal": "comma"}, (1, 3)),
        (
            lines([["", *AXIS], *np.c_[np.arange(30) + 300, np.tile(SERIES, (2, 1))].tolist()]),
            "--layout",
            {"layout": "rows"},
            (30, 20),
        ),
        (lines(SERIES), "--axis", {"layout": "rows", "axis": "axis.txt"}, (15, 20)),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, message, option, shape):
    np.savetxt("axis.txt", AXIS)
    with pytest.raises(InputError, match=message):
        read("a.csv", content)
    assert read("a.csv", **option)["intensity"].shape == shape


LABELS = {
    "Sample": ("sample_number", [1, 1, 2, 2, 3]),
    "class": ("class", ["a", "b", "a", "b", "a"]),
    "(remark)": ("name", ["redo", "", "", "", ""]),
    "code": ("code", ["1", "2", "3", "3b", "4"]),
    "PM2.5": ("pm2_5", [0.5, 0.1, 0.7, 0.2, 0.3]),
}


@pytest.mark.parametrize("heading", LABELS)
@pytest.mark.parametrize("form", ["{}", "X{}"])
@pytest.mark.parametrize("is_last", [False, True])
def test_a_column_of_labels_beside_the_spectra(heading, form, is_last):
    name, labels = LABELS[heading]
    rows = zip([heading, *labels], [map(form.format, AXIS), *CUBE[0, :5]])
    title = "Lot 7" + "," * len(AXIS) + "\n"
    cube = read("a.csv", title + lines([*row, label] if is_last else [label, *row] for label, row in rows))
    assert np.array_equal(cube["intensity"][:], CUBE[0, :5]) and np.allclose(cube["spectral"][:], AXIS)
    assert cube[name][:].tolist() == labels


@pytest.mark.parametrize(("form", "first"), [("{}", 0), ("V{}", 1)])
def test_numbered_channels_before_a_class_are_read_with_a_warning(form, first):
    numbers, spectra = np.arange(len(AXIS)) + first, np.random.default_rng(0).integers(99, size=(9, len(AXIS)))
    cube = read("a.csv", lines([[*map(form.format, numbers), "class"], *([*row, "PE"] for row in spectra)]))
    assert np.array_equal(cube["intensity"][:], spectra) and np.array_equal(cube["spectral"][:], numbers)
    assert "only counts the channels" in cube.attrs["specloom"]["warnings"][0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(wide())[:-30], "line 16 has .* truncated"),
        (lines(long()[:-3]), "last spectrum has 17 of 20"),
        (lines(COLUMNS).replace("500.25", "5OO"), "line 10, column 1"),
        (lines(COLUMNS).replace("425.25", "4z5"), "line 4, column 1"),
        (lines(COLUMNS).replace("400.25", "about 400.25"), "line 2, column 1"),
        (lines(COLUMNS).replace("400.25", ""), "axis has an empty cell"),
        (lines(wide()).replace("400.25", "NA", 1), "column 3 is headed"),
        (lines([*row, "PE"] for row in wide()).replace("400.25", "about 400.25", 1), "column 3 is headed"),
        (
            lines(wide(), ";")
            .replace(".", ",")
            .replace("-4,0", "-4.0")
            .replace("-1,5", "-1.5")
            .replace(";1,0;", ";1.0;"),
            "decimal mark",
        ),
        (lines(COLUMNS) + "Second run\n" + lines(COLUMNS[1:3]), "line 22"),
        (gzip.compress(lines(wide()).encode())[:-20], "truncated"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text"),
    ],
)
def test_a_damaged_table_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read("a.csv", content)
    assert not Path("cube.zarr").exists()


def test_columns_can_be_named():
    rows = [["", "", *AXIS], *([Y[i], X[j], *CUBE[i, j]] for i, j in RASTER)]
    assert_is_the_map(read("a.txt", lines(rows, "\t"), columns="y,x"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_in_any_encoding(encoding):
    Path("r.toml").write_bytes("# 2 µm\r\n[unmix]\r\ncomponents = 3\r\n".encode(encoding))
    assert read_recipe_file(Location.of("r.toml")) == {"unmix.components": 3}


@pytest.mark.parametrize("row", [0, 5])
def test_a_spreadsheet_error_in_the_axis_is_no_comment(row):
    rows = [f"{'#VALUE!' if k == row else 400 + k},{k % 7}.5,{k % 3}.5" for k in range(30)]
    Path("table.csv").write_text("\n".join(["shift,a,b", *rows]))
    with pytest.raises(InputError, match="spectral axis"), open_acquisition(Location.of("table.csv"), Read()):
        pass
