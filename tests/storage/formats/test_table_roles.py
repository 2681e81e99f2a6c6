"""What each row and column of a table is taken for."""

import numpy as np
import pytest
from samples import AXIS, CUBE, RASTER, X, Y, assert_is_the_map, lines, read

from specloom import InputError

A, B, C = CUBE[0, :3]
NANOMETRES = 1e7 / (1e7 / 785 - AXIS)


def columns(names, *values):
    return lines([names, *zip(*values)])


def described(cube):
    return cube.attrs["specloom"]


TABLES = {
    "an index": (columns(["", "Wavelength (nm)", 0, 1, 2], range(20), AXIS, A, B, C), [A, B, C]),
    "two axes": (lines([["nm", *AXIS], ["Wavenumber", *(1e7 / AXIS).round()], ["a", *A], ["b", *B]]), [A, B]),
    "a total": (lines([["name", *AXIS], ["a", *A], ["b", *B], ["Total", *(A + B)]]), [A, B]),
    "references": (columns(["nm", "Dark", "Reference", "Sample", "Absorbance"], AXIS, A, B, A, C), [C]),
    "errors": (columns(["shift", "a", "a error", "b", "b error"], AXIS, A, C, B, C), [A, B]),
    "shifts": (columns(["Pixel", "Wavelength", "Wavenumber", "Raw"], range(20), NANOMETRES.round(2), AXIS, A), [A]),
    "a footer": (columns(["nm", "Abs"], AXIS, A) + "\n[Comments]\nSlit,2\nStart (nm)   630.0\n" * 40, [A]),
    "padding": ("Spectrometer: x\0\0\0\0\n" + columns(["nm", "counts"], AXIS, A), [A]),
}


@pytest.mark.parametrize("name", TABLES)
def test_only_spectra_become_spectra(name):
    text, expected = TABLES[name]
    cube = read("a.csv", text)
    np.testing.assert_array_equal(cube["intensity"][:], expected)
    np.testing.assert_allclose(cube["spectral"][:], AXIS)


def test_what_was_left_out_is_told_and_can_be_read():
    cube = read("a.csv", TABLES["errors"][0])
    assert described(cube)["metadata"]["table: left out"] == "column 3 (a error), column 5 (b error)"
    assert "left out: a error, b error" in described(cube)["warnings"][0]
    np.testing.assert_array_equal(read("a.csv", dataset="a error")["intensity"][:], [C])


def test_names_belong_to_columns_by_position():
    cube = read("a.csv", columns(["", "a", "empty", "b", "c"], AXIS, A, [""] * 20, B, C))
    assert cube["name"][:].tolist() == ["a", "b", "c"]
    np.testing.assert_array_equal(cube["intensity"][:], [A, B, C])


def test_long_form_with_several_signals():
    rows = ([X[j], Y[i], k, AXIS[k], CUBE[i, j, k], -k / 7] for i, j in RASTER for k in range(20))
    with pytest.raises(InputError, match=r"several signals \(O2A, O2P\); give --dataset"):
        read("a.csv", lines([["x", "y", "step", "Wavenumber", "O2A", "O2P"], *rows]))
    assert_is_the_map(read("a.csv", dataset="O2A"))


def test_an_axis_row_before_each_site():
    rows = [[X[j], Y[i], *values] for i, j in RASTER for values in (AXIS, CUBE[i, j])]
    assert_is_the_map(read("a.csv", "X;Y;\n" + lines(rows, ";")))
    rows[4][2:] = AXIS + 3
    with pytest.raises(InputError, match="row 5 of its numbers is another spectral axis"):
        read("a.csv", "X;Y;\n" + lines(rows, ";"))


def test_stated_units_and_transmittance():
    cube = read("a.txt", "XUNITS,1/CM\nYUNITS,%T\nXYDATA\n" + lines(zip(AXIS, A / 30)))
    assert cube["spectral"].attrs["units"] == "1/cm" and "transmittance" in described(cube)["warnings"][0]


def test_overlapping_detectors_lose_no_channel():
    axis = np.r_[AXIS[:12], AXIS[12:] - 30]
    cube = read("a.txt", lines(zip(axis, A)))
    np.testing.assert_array_equal(cube["intensity"][0], A[np.argsort(axis)])
    assert "overlap" in described(cube)["warnings"][0]


def test_a_picture_and_nuls_among_numbers_are_refused():
    rng = np.random.default_rng(0)
    picture = np.cumsum(rng.integers(1, 9, 40))[:, None] + rng.integers(0, 2, (40, 60))
    with pytest.raises(InputError, match="picture"):
        read("a.txt", lines(picture, "\t"))
    with pytest.raises(InputError, match="neither text"):
        read("a.txt", lines(zip(AXIS, A)) + "\0" * 50)


def test_an_axis_that_is_not_plausible_for_its_units_gets_a_warning():
    assert "not plausible" in described(read("a.csv", columns(["nm", "a"], -AXIS, A)))["warnings"][0]
