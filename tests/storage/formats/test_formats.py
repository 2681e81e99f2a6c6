import io
import os
from pathlib import Path

import numpy as np
import pytest
from helpers import measured
from samples import (
    AXIS,
    CUBE,
    ORDERS,
    X,
    Y,
    arrays,
    assert_is_the_map,
    envi,
    jcamp,
    labspec_xml,
    lines,
    long,
    read,
    spc,
    wdf,
    wide,
)

from specloom import InputError
from specloom.storage import ingest
from specloom.storage.formats.envi import NUMBER_TYPES
from specloom.storage.location import s3


@pytest.fixture(params=[2**26, 400], ids=["whole", "in strips"])
def strips(request, monkeypatch):
    monkeypatch.setattr(ingest, "_STRIP_BYTES", request.param)


@pytest.mark.parametrize("order", ORDERS)
def test_wdf(order, strips):
    cube = read("map.wdf", wdf(ORDERS[order]))
    assert_is_the_map(cube)
    assert (cube["intensity"].dtype, cube["x"].attrs["units"]) == ("f4", "um")


def test_an_interrupted_wdf_and_a_line_in_nm():
    cube = read("map.wdf", wdf(measured=12))
    np.testing.assert_array_equal(cube["intensity"][:].reshape(15, -1)[:12], CUBE.reshape(15, -1)[:12])
    assert np.isnan(cube["intensity"][2, 2:]).all() and "interrupted" in cube.attrs["specloom"]["warnings"][0]
    cube = read("line.wdf", wdf(ORDERS["rows"][:5], units=3), raman_shift=True)
    np.testing.assert_allclose(cube["spectral"][:], 1e7 / 390 - 1e7 / AXIS, rtol=1e-6)
    assert cube["time"][:].tolist() == [0, 1, 2, 3, 4] and cube["x"][:].tolist() == X.tolist()


@pytest.mark.parametrize("interleave", ["bsq", "BIL", "bip"])
@pytest.mark.parametrize("order", ["<", ">"])
def test_envi_interleaves(interleave, order, strips):
    assert_is_the_map(read("map.hdr", envi(interleave, f"{order}f4", extra=f"byte order = {int(order == '>')}")), False)
    assert_is_the_map(read("map.img"), coordinates=False)


@pytest.mark.parametrize(("code", "kind"), NUMBER_TYPES.items())
@pytest.mark.parametrize("order", ["<", ">"])
def test_envi_number_types_with_no_byte_order(code, kind, order):
    values = CUBE % 200 // 1
    found = read("map.hdr", envi("bil", order + kind, code, values=values))["intensity"][:]
    np.testing.assert_array_equal(found, values)
    assert found.dtype == kind


def test_envi_ignore_value_and_bad_bands():
    values = CUBE // 1
    values[1, 1] = -9999
    cube = read("map.hdr", envi("bsq", "<i2", 2, "data ignore value = -9.999e3\nbbl = {0" + ",1" * 19 + "}", values))
    values[1, 1] = values[..., 0] = np.nan
    np.testing.assert_array_equal(cube["intensity"][:], values)
    assert cube.attrs["specloom"]["dead_channels"] == [0]
    with pytest.raises(InputError, match="--laser"):
        read("map.hdr", raman_shift=True)


@pytest.mark.parametrize("options", [{}, {"kind": "i2"}, {"kind": "i4", "order": ">"}, {"own_axes": True}])
def test_spc(options):
    cube = read("a.spc", spc(**options))
    np.testing.assert_array_equal(cube["intensity"][:], CUBE[0])
    np.testing.assert_allclose(cube["spectral"][:], AXIS)
    assert cube["time"][:].tolist() == [0, 1, 4, 9, 16]


@pytest.mark.parametrize(
    "rows",
    [
        ["1 1 2 3 3 2", "6 1.0E+00 0 -1 -2 -3"],
        ["1+1+2+3+3+2+1+0-1-2-3"],
        ["1ABCCBA@abc"],
        ["1AJJ%jjjjjj"],
        ["1AJT%jX"],
        ["1AJT%j", "5BjW", "10c"],
    ],
)
def test_jcamp_compressions(rows):
    cube = read("a.jdx", jcamp(*rows))
    assert (2 * cube["intensity"][0]).tolist() == [1, 2, 3, 3, 2, 1, 0, -1, -2, -3]
    assert cube["spectral"][:].tolist() == list(range(1, 11))


def test_labspec_xml():
    assert_is_the_map(read("map.xml", labspec_xml()))
    with pytest.raises(InputError, match="not plain XML"):
        read("a.xml", '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')


@pytest.mark.parametrize("kind", ["npz", "mat", "h5", "v7.3"])
def test_named_arrays(kind, strips):
    assert_is_the_map(read("a.bin", arrays(kind, data=np.moveaxis(CUBE, 2, 0), wavenumber=AXIS, x=X, y=Y)))
    assert_is_the_map(read("a.bin", arrays(kind, data=CUBE.transpose(1, 0, 2), v=AXIS, x=X, y=Y)))
    with pytest.raises(InputError, match=r"dark .*--dataset"):
        read("a.bin", arrays(kind, dark=0 * CUBE, raw=CUBE, u=AXIS + 1, v=AXIS))
    with pytest.raises(InputError, match="--axis"):
        read("a.bin", dataset="raw")
    assert_is_the_map(read("a.bin", dataset="raw", axis="v"), coordinates=False)


def test_npy_in_either_order_and_never_a_pickle(strips):
    np.save("axis.npy", AXIS)
    np.save("a.npy", np.asfortranarray(np.moveaxis(CUBE, 2, 0)))
    with pytest.raises(InputError, match="--spectral-dimension"):
        read("a.npy")
    assert_is_the_map(read("a.npy", spectral_dimension=0, axis="axis.npy"), coordinates=False)
    np.save("a.npy", np.array([{}, {}], object))
    with pytest.raises(InputError, match="no array of real numbers"):
        read("a.npy")


def test_witec_matlab():
    def cells(*rows):
        return np.array([*rows, ["", ""]], object)[:-1]

    fields = {"data": CUBE.transpose(1, 0, 2).reshape(15, -1), "imagesize": [3, 5], "name": "scan"}
    fields |= {
        "axisscale": cells([np.zeros(0), ""], [AXIS, "rel. 1/cm"]),
        "imageaxisscale": cells([Y, "um"], [X, "um"]),
    }
    assert_is_the_map(read("a.mat", arrays("mat", scan=fields)))


def test_a_folder_is_a_series_in_natural_order():
    Path("in").mkdir()
    for number, shift in [(10, 0), (2, 5), (1, 0)]:
        Path(f"in/t{number}.txt").write_text(lines(zip(AXIS + shift, number * (AXIS + shift))))
    Path("in/README.txt").write_text("Three spectra.")
    cube = read("in")
    assert cube["name"][:].tolist() == ["t1", "t2", "t10"]
    np.testing.assert_allclose(cube["intensity"][:], np.outer([1, 2, 10], AXIS[1:]))
    assert len(cube.attrs["specloom"]["warnings"]) == 2
    Path("in/t3.txt").write_text("")
    with pytest.raises(InputError, match=r"t3\.txt: it is empty"):
        read("in")


@pytest.mark.parametrize("name", ["map.wdf", "map.hdr", "map.csv", "map.h5"])
def test_from_s3(bucket, name):
    files = {"map.wdf": wdf(ORDERS["snake"]), "map.hdr": envi("bsq").encode(), "map.csv": lines(wide()).encode()}
    files |= {"map.img": Path("map.img").read_bytes(), "map.h5": arrays("h5", cube=CUBE, axis=AXIS)}
    for file in (name, "map.img"):
        s3().pipe_file(f"{bucket}/{file}", files[file])
    assert_is_the_map(read(f"{bucket}/{name}"), coordinates=False)


def npy():
    buffer = io.BytesIO()
    np.save(buffer, CUBE)
    return buffer.getvalue()


VALID = {
    "a.wdf": wdf,
    "a.spc": lambda: spc(own_axes=True),
    "b.spc": lambda: spc("i2"),
    "map.hdr": lambda: envi(extra="bbl = {0" + ",1" * 19 + "}\npixel size = {2, 3, units=um}").encode(),
    "a.jdx": lambda: jcamp("1AJT%j", "5BjW", "10c").encode(),
    "a.xml": labspec_xml,
    "a.npy": npy,
    "wide.csv": lambda: lines(wide()).encode(),
    "long.csv": lambda: lines(long(), "\t").encode(),
    "columns.csv": lambda: lines([["shift", "a", "b"], *zip(AXIS, *CUBE[0, :2])], ";").encode(),
}


@pytest.mark.parametrize("name", [name for name in VALID if not name.endswith((".csv", ".hdr"))])
def test_a_file_cut_short_is_refused_and_leaves_nothing(name):
    content = VALID[name]()
    for size in [*range(0, len(content) - 3, len(content) // 25), len(content) - 3]:
        with pytest.raises(InputError, match=name):
            read(name, content[:size])
        assert not Path("cube.zarr").exists()


@pytest.mark.parametrize("name", VALID)
def test_fuzzed_files_are_read_or_refused_but_never_crash_a_parser(name):
    """A parser's own slip would surface as the catch-all message, with one of these errors behind it."""
    rng, valid = np.random.default_rng(0), VALID[name]()
    pieces = [
        b"\xff\xff\xff\x7f",
        b"\0\0\0\0",
        b",",
        b"\n",
        b"\t",
        b'"',
        b"9999999999",
        b"nan",
        b"-",
        b"e308",
        b"{",
        b"#",
    ]
    for _ in range(int(os.environ.get("SPECLOOM_FUZZ_ROUNDS", "40"))):
        content = bytearray(valid)
        for _ in range(rng.integers(1, 4)):
            at, piece = rng.integers(min(len(content), rng.choice([160, 10**6]))), pieces[rng.integers(len(pieces))]
            content[at : at + (len(piece) if rng.random() < 0.7 else rng.integers(9))] = piece
        try:
            assert read(name, bytes(content))["intensity"].size
        except InputError as error:
            assert name in str(error)
            if name != "a.npy" and isinstance(
                error.__cause__, LookupError | TypeError | MemoryError | ArithmeticError | StopIteration
            ):
                raise


def test_measured_files():
    expected = np.load(measured("expected.npz"))
    for name in {key.partition("|")[0] for key in expected}:
        cube = read(measured(name), **{"columns": "y,x"} if "chondro" in name else {})
        np.testing.assert_allclose(np.nansum(cube["intensity"][:], -1, float), expected[f"{name}|totals"], rtol=1e-5)
    assert read(measured("renishaw/renishaw_test_undefined.wdf"))["intensity"].shape == (2, 1015)
