"""LabSpec 5, cameras on spectrographs, TIFF, and exports that are no table."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from helpers import cli, measured
from samples import (
    AXIS,
    CUBE,
    X,
    agilent_tile,
    asp,
    assert_is_the_map,
    envi,
    labspec5,
    lines,
    read,
    spc_single,
    spe,
    tiff,
    truematch,
)

from specloom import InputError
from specloom.storage.formats import agilent


def assert_holds(cube, values, units):
    np.testing.assert_allclose(cube["intensity"][:], np.atleast_2d(values))
    np.testing.assert_allclose(cube["spectral"][:], AXIS)
    assert cube["spectral"].attrs["units"] == units


def test_labspec5():
    assert_is_the_map(read("a.ngc", labspec5()))
    assert_holds(read("a.ngs", labspec5(CUBE[0, 0], [("Spectr", "nm", 0, AXIS)])), CUBE[0, 0], "nm")
    depths = read("a.ngc", labspec5(CUBE[0], [("Spectr", "nm", 1, AXIS), ("Z", "µm", 0, X)]))
    np.testing.assert_array_equal(depths["z"][:], X)


def test_princeton_frames_and_regions():
    assert_holds(cube := read("a.spe", spe()), CUBE.reshape(15, 20), "nm")
    assert cube["frame"][:].tolist() == [0] * 5 + [1] * 5 + [2] * 5
    assert_holds(read("a.spe", spe(3), dataset="region 2"), CUBE.reshape(15, 20), "nm")
    with pytest.raises(InputError, match="2 entries"):
        read("a.spe")
    with pytest.raises(InputError, match="may be pictures"):
        read("a.spe", spe()[:3263] + bytes(16) + spe()[3279:])


@pytest.mark.parametrize("kind", ["fiji", "ome", "json", "gdal"])
def test_a_tiff_with_its_wavelengths(kind):
    assert_holds(cube := read("a.tif", tiff(kind)), CUBE, "nm")
    assert kind != "fiji" or cube["x"][:].tolist() == [0, 2.5, 5, 7.5, 10]


@pytest.mark.usefixtures("on_threads")
def test_a_tiff_without_wavelengths_needs_an_axis_and_a_campaign_passes_over_it():
    Path("in").mkdir()
    with pytest.raises(InputError, match="--axis"):
        read("in/stack.tif", tiff("bare"))
    np.savetxt("axis.txt", AXIS)
    assert_is_the_map(read("in/stack.tif", axis="axis.txt"), coordinates=False)
    tifffile.imwrite("in/photo.tif", np.zeros((9, 9, 3), "u1"))
    with pytest.raises(InputError, match="TIFF picture"):
        read("in/photo.tif")
    Path("in/bands.tif").write_bytes(tiff())
    told = cli("campaign", "in", "-o", "out", "--dry-run").stdout.splitlines()
    assert [line.split()[0] for line in told if "picture" in line] == ["photo.tif", "stack.tif"]


@pytest.mark.parametrize("rows", [CUBE.reshape(-1, 1), CUBE.reshape(15, 20).T])
def test_a_witec_graph_in_three_files(rows):
    Path("a (Header).txt").write_text("[Header]\nSizeX = 5\nSizeY = 3\nScanWidth = 10\nScanHeight = 3\nXAxisUnit = nm")
    np.savetxt("a (X-Axis).txt", AXIS)
    np.savetxt("a (Y-Axis).txt", rows)
    assert_holds(cube := read("a (Header).txt"), CUBE, "nm")
    assert cube["x"][:].tolist() == [0, 2, 4, 6, 8]
    with pytest.raises(InputError, match="truncated"):
        read("a (Y-Axis).txt", lines(rows[:-1], " "))
    Path("a (X-Axis).txt").unlink()
    with pytest.raises(InputError, match=r"\(X-Axis\).txt is not beside it"):
        read("a (Y-Axis).txt")


def test_truematch_and_a_handheld():
    assert_holds(cube := read("a.txt", truematch()), CUBE[0], "nm")
    assert cube.attrs["specloom"]["metadata"]["laser_nm"] == 532
    assert_holds(read("a.asp", asp()), CUBE[0, 0], "1/cm")


def test_matlab_4_and_another_writer():
    scipy.io.savemat("a.mat", {"spectra": CUBE[0], "wavenumber": AXIS}, format="4")
    assert_holds(read("a.mat"), CUBE[0], "1/cm")
    scipy.io.savemat("b.mat", {"spectra": CUBE[0], "wavenumber": AXIS})
    assert_holds(read("c.mat", b"Octave" + Path("b.mat").read_bytes()[6:]), CUBE[0], "1/cm")


def test_envi_zipped_with_brackets_and_a_rounded_ignore_value():
    values = np.where(CUBE[1, 1, 1] == CUBE, np.finfo("f4").min, CUBE)
    header = envi(values=values, extra="data ignore value = -3.4e38").replace("{\r\n4", "[4").replace("\r\n}", "]")
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("day/map.hdr", header)
        archive.write("map.img", "day/map.img")
    assert_holds(read("a.zip", buffer.getvalue()), np.where(values < 0, np.nan, CUBE), "nm")


def test_an_agilent_tile_is_the_same_by_its_envi_header(monkeypatch):
    monkeypatch.setattr(agilent, "_settings", lambda *_: ({}, 5.5, {}))
    Path("tile.bsp").write_bytes(b"\xd0\xcf\x11\xe0")
    Path("tile.dat").write_bytes(agilent_tile(CUBE))
    header = "ENVI\nsamples=5\nlines=3\nbands=20\nheader offset=1020\ndata type=4\ninterleave=bsq\nbyte order=0"
    np.testing.assert_array_equal(read("tile.hdr", header)["intensity"][:], CUBE)


def test_ome_axes_are_told_by_their_type():
    axes = [{"name": "t", "type": "channel"}, {"name": "down", "type": "space"}, {"name": "across", "type": "space"}]
    described = {
        "multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}],
        "omero": {"channels": [{"label": f"Lambda-{value}"} for value in AXIS]},
    }
    zarr.open_group("a.zarr", attributes={"ome": described}).create_array("0", data=CUBE.transpose(2, 0, 1))
    assert_is_the_map(read("a.zarr"), coordinates=False)


def test_a_folder_counts_a_spectrum_and_its_export_once():
    Path("in").mkdir()
    for k, row in enumerate(CUBE[0]):
        Path(f"in/s{k}.spc").write_bytes(spc_single(row))
        Path(f"in/s{k}{'.spc' * (k % 2)}.csv").write_text(lines(zip(AXIS[::-1], row[::-1])))
    assert_holds(cube := read("in"), CUBE[0], "1/cm")
    assert not cube.attrs["specloom"]["warnings"]
    Path("in/s0.csv").write_text(lines(zip(AXIS, CUBE[1, 0])))
    assert "other values: s0.csv" in read("in").attrs["specloom"]["warnings"][0]


def test_a_known_format_is_refused_by_name():
    with pytest.raises(InputError, match="Zeiss CZI"):
        read("a.czi", b"ZISRAWFILE" + bytes(100))


def test_other_formats_are_read_if_openreadout_cannot_be_imported():
    Path("a.ngc").write_bytes(labspec5())
    Path("a.0").write_bytes(b"\x0a\x0a\xfe\xfe" + bytes(100))
    Path("openreadout.py").write_text("raise ImportError('no wheel')")
    runs = [
        subprocess.run([sys.executable, "-m", "specloom", "info", name], capture_output=True)
        for name in ("a.ngc", "a.0")
    ]
    assert [run.returncode for run in runs] == [0, 2] and b"no wheel" in runs[1].stderr


@pytest.mark.parametrize("folder", ["odd", "native"])
def test_files_of_other_makers_give_the_values_of_other_readers(folder):
    for name, known in json.loads(measured(f"{folder}/more.json").read_text()).items():
        cube = read(measured(f"{folder}/{name}"), dataset=known.get("options", [None])[-1])
        values, axis = cube["intensity"][:], cube["spectral"][:]
        assert list(values.shape) == known["shape"], name
        found = [axis[0], axis[-1], values.flat[0], np.nansum(values, dtype=float)]
        np.testing.assert_allclose(found, [*known["axis"], known["first"], known["sum"]], 1e-4, err_msg=name)
        for coordinate in {"x", "y", "time"} & set(known):
            np.testing.assert_allclose(cube[coordinate][:][[0, -1]], known[coordinate], err_msg=name)


def test_a_truncated_andor_file_is_refused():
    content = measured("native/DD58_785_1_Fe2O3_5x10s.sif").read_bytes()
    for size in range(40, 6900, 97):
        with pytest.raises(InputError, match="truncated"):
            read("a.sif", content[:size])


def test_a_variant_that_openreadout_has_not_validated_gets_a_warning():
    assert "not validated" in read(measured("native/test_opus.0")).attrs["specloom"]["warnings"][0]
    assert not read(measured("native/legacy_raman.jws")).attrs["specloom"]["warnings"]
