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
    read,
    spc,
    wdf,
    wide,
)

from specloom import InputError
from specloom.storage.cubes import ingest
from specloom.storage.files.location import s3
from specloom.storage.formats.envi import NUMBER_TYPES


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
    expected = np.outer([1, 2, 10], AXIS)
    expected[1, 0] = np.nan  # before its window begins
    np.testing.assert_allclose(cube["intensity"][:], expected)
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


def test_measured_files():
    expected = np.load(measured("expected.npz"))
    for name in {key.partition("|")[0] for key in expected}:
        cube = read(measured(name), **{"columns": "y,x"} if "chondro" in name else {})
        np.testing.assert_allclose(np.nansum(cube["intensity"][:], -1, float), expected[f"{name}|totals"], rtol=1e-5)
    assert read(measured("renishaw/renishaw_test_undefined.wdf"))["intensity"].shape == (2, 1015)
