"""The shapes in which real files depart from the plain form of their format."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import measured, run, warned
from samples import (
    AXIS,
    CUBE,
    RASTER,
    X,
    Y,
    arrays,
    assert_is_the_map,
    bwtek,
    envi,
    jcamp,
    labspec_xml,
    lines,
    ntuples,
    read,
    spc_old,
    spc_planes,
    spc_single,
    wdf,
)

from specloom import InputError
from specloom.kernels.simulation.scenes import make_scene
from specloom.storage.formats.common.acquisition import Acquisition, per_sample
from specloom.storage.formats.common.placement import place


def metadata(cube):
    return cube.attrs["specloom"]["metadata"]


def assert_holds(cube, values, units="1/cm"):
    np.testing.assert_allclose(cube["intensity"][:], np.atleast_2d(values))
    np.testing.assert_allclose(cube["spectral"][:], AXIS)
    assert cube["spectral"].attrs["units"] == units


def test_jcamp_with_a_late_version_and_a_closing_zero():
    text = jcamp("1AJJJ", "4DJJJJJJ", "10@").replace("\n", "\n" + "$$ remark\n" * 20, 1)
    np.testing.assert_array_equal(read("a.txt", text)["intensity"][0], np.arange(1, 11) / 2)


def test_jcamp_pages_are_a_series():
    cube = read("a.jdx", ntuples())
    assert_holds(cube, CUBE[0, :3])
    assert cube["time"][:].tolist() == [0, 3, 12]


def test_linked_jcamp_blocks_inherit_from_their_parent_and_not_from_each_other():
    first, second = (jcamp("1 1 2 3 4 5 6 7 8 9 10").replace("##XUNITS=1/CM\n", "") for _ in range(2))
    second = second.replace("##YFACTOR=0.5\n", "").replace("TITLE=T", "TITLE=U")
    peaks = "##TITLE=P\n##PEAK TABLE=(XY..XY)\n1,2\n##END=\n"
    cube = read("a.jdx", f"##TITLE=all\n##JCAMP-DX=5\n##DATA TYPE=LINK\n##XUNITS=1/CM\n{first}{peaks}{second}##END=\n")
    np.testing.assert_array_equal(cube["intensity"][:], np.outer([0.5, 1], np.arange(1, 11)))
    assert cube["name"][:].tolist() == ["T", "U"] and cube["spectral"].attrs["units"] == "1/cm"
    with pytest.raises(InputError, match="peak table"):
        read("b.jdx", peaks.replace("\n", "\n##JCAMP-DX=5\n", 1))


def test_spc_planes_are_a_map_and_the_old_layout_is_read():
    assert_is_the_map(read("a.spc", spc_planes()))
    assert_holds(read("b.spc", spc_old()), CUBE[0, 0])


def test_a_folder_of_spc_files_is_placed_by_their_logs():
    Path("in").mkdir()
    for k, (i, j) in enumerate(RASTER[::-1]):
        log = f"Stage_X_Position={X[j]}\r\nStage_Y_Position = {Y[i]} um\r\nLASER (NM) = 660 \r\n"
        Path(f"in/point{k}.spc").write_bytes(spc_single(CUBE[i, j], log))
    assert_is_the_map(cube := read("in"))
    assert metadata(cube)["laser_nm"] == 660


def test_a_wdf_whose_last_block_is_a_little_short():
    assert_is_the_map(read("a.wdf", wdf() + b"WXDA" + bytes(4) + (58).to_bytes(8, "little") + bytes(40)))


def test_a_turned_labspec_map():
    assert_is_the_map(read("a.xml", labspec_xml().replace(b">X<", b">Xa<").replace(b">Y<", b">Ya<")))


def test_labspec_text_lists_its_last_axis_first():
    head = "#Spectro (cm-¹)=\t515\n#AxisType[2]=X\n#AxisUnit[2]=µm\n#AxisType[3]=Y\n#AxisUnit[3]=µm\n"
    cube = read(
        "a.txt",
        (head + lines([["", "", *AXIS], *([Y[i], X[j], *CUBE[i, j]] for i, j in RASTER)], "\t")).encode("cp1252"),
    )
    assert_is_the_map(cube)
    assert cube["spectral"].attrs["units"] == "1/cm"


def test_witec_units_in_a_row_and_a_series_in_matlab():
    assert_holds(
        read("a.txt", lines([["rel. 1/cm", "CCD cts", "CCD cts"], *zip(AXIS, *CUBE[0, :2])], "\t")), CUBE[0, :2]
    )
    scales = np.empty((2, 2), object)
    scales[0, 0], scales[0, 1], scales[1, 0], scales[1, 1] = X, "s", AXIS, "rel. 1/cm"
    cube = read("a.mat", arrays("mat", series={"data": CUBE[0], "axisscale": scales, "imagesize": np.zeros(0)}))
    assert_holds(cube, CUBE[0])
    np.testing.assert_array_equal(cube["time"][:], X)


@pytest.mark.parametrize(("separator", "decimal"), [(";", ","), (";", "."), (",", ".")])
def test_bwtek_gives_the_dark_subtracted_signal_of_its_calibrated_pixels(separator, decimal):
    assert_holds(cube := read("a.txt", bwtek(separator, decimal)), CUBE[0, 0])
    assert metadata(cube)["laser_nm"] == 785.25
    assert_holds(read("a.txt", dataset="Raw data"), CUBE[0, 0] + 900)


def test_settings_below_a_table_are_not_data():
    footer = "\nModel:   DU420\nTemperature (C):  -60\nRegion:  1,20,1,1\n"
    assert_holds(read("a.asc", lines(zip(AXIS, *CUBE[0, :3])) + footer), CUBE[0, :3], "")


@pytest.mark.parametrize("title", [[], [["Exported on Tuesday"], []]])
def test_a_map_from_orange(title):
    head = [*title, [*AXIS, "map_x", "map_y"], ["continuous"] * 22, [*[""] * 20, "meta", "meta"]]
    assert_is_the_map(read("a.csv", lines([*head, *([*CUBE[i, j], X[j], Y[i]] for i, j in RASTER)])))


@pytest.mark.parametrize("interleave", ["bip", "bsq"])
def test_envi_gains_apply_after_the_ignore_value(interleave):
    gains = np.arange(1, 21) / 8
    extra = f"data gain values = {{{', '.join(map(str, gains))}}}\ndata offset values = {{3}}\n"
    extra += f"data ignore value = {CUBE[1, 1, 1]}"
    cube = read("map.hdr", envi(interleave, extra=extra).replace("wavelength = ", "wavelengths = "))
    assert_holds(cube, np.where(CUBE[1, 1, 1] == CUBE, np.nan, CUBE * gains + 3), "nm")


def test_an_envi_library_has_bad_bands_and_an_ignore_value_too():
    extra = f"file type = ENVI Spectral Library\nbbl = {{0{', 1' * 19}}}\ndata ignore value = {CUBE[0, 2, 7]}"
    header = envi(extra=extra, values=CUBE[:1]).replace("Samples= 5", "samples = 20").replace("LINES   =3", "lines = 5")
    expected = CUBE[0].copy()
    expected[:, 0] = expected[2, 7] = np.nan
    assert_holds(read("map.hdr", header.replace("bands = 20", "bands = 1")), expected, "nm")


def test_spectra_of_different_windows_are_kept_whole_and_unmixed_where_they_overlap():
    scene = make_scene("mixed", (1, 12), 300, 2, snr=40, spike_rate=0)
    data = scene.measure()[0]
    Path("in").mkdir()
    for k, spectrum in enumerate(data):
        window = slice(20 * (k % 3), 260 + 20 * (k % 3))
        np.savetxt(f"in/{k}.txt", np.c_[scene.axis, spectrum][window])
    stored = read("in")["intensity"][:]
    assert np.isfinite(stored).sum(axis=1).tolist() == [260] * 12
    np.testing.assert_allclose(stored, np.where(np.isnan(stored), np.nan, data))
    tree = run("in")
    np.testing.assert_allclose(tree["unmix/spectral"], scene.axis[40:260])
    assert "only the part that they share" in warned(tree) and "masked" not in warned(tree).replace("masks", "")


def test_placing_jittered_positions_takes_little_memory():
    y, x = np.mgrid[:1000, :1000].reshape(2, -1) + np.random.default_rng(0).uniform(-0.1, 0.1, (2, 10**6))
    samples = Acquisition(
        np.broadcast_to(np.float32(0), (10**6, 4)), ("sample", "spectral"), {"y": per_sample(y), "x": per_sample(x)}
    )
    tracemalloc.start()
    placed = place(samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert placed.values.shape == (1000, 1000, 4) and peak < 10 * 10**6


@pytest.mark.parametrize("folder", ["odd", "native"])
def test_the_shared_files_give_their_known_values(folder):
    for name, expected in json.loads(measured(f"{folder}/expected.json").read_text()).items():
        cube = read(measured(f"{folder}/{name}"), dataset=expected.get("options", [None])[-1])
        assert list(cube["intensity"].shape) == expected["shape"], name
        np.testing.assert_allclose(cube["spectral"][:][[0, -1]], expected["axis"], rtol=1e-4, err_msg=name)
        assert np.nansum(cube["intensity"][:], dtype=float) == pytest.approx(expected["sum"], rel=1e-5), name
