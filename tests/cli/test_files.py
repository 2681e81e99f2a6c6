import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from helpers import cli, cli_process, run, warned, write_cube
from samples import CUBE, assert_is_the_map, lines, read, wdf

from specloom import InputError
from specloom.report.export import export
from specloom.storage.files.location import Location


def rows_of(path):
    return list(csv.reader(Path(path).read_text("utf-8-sig").splitlines()))


def test_ingest_and_info():
    Path("map.wdf").write_bytes(wdf())
    assert json.loads(cli("info", "map.wdf", "--json").stdout)["shape"] == list(CUBE.shape)
    assert "3 × 5 of float32" in cli("ingest", "map.wdf", "out.zarr").stdout
    assert "--overwrite" in cli("ingest", "map.wdf", "out.zarr", status=2).stderr
    Path("map.wdf").write_bytes(wdf()[:900])
    assert "map.wdf: it is truncated" in cli("ingest", "map.wdf", "out.zarr", "--overwrite", status=2).stderr
    assert_is_the_map(read("out.zarr"))


def test_a_process_that_has_read_hdf5_ends_cleanly(scene):
    with h5py.File("map.h5", "w") as file:
        file["intensity"], file["wavenumber"] = scene.measure()[:12, :12], scene.axis
    assert "12 × 12" in cli_process("run", "map.h5", "-o", "out.zarr", "--no-prefect").stdout


def test_run_takes_a_file_and_passes_on_its_warnings(scene):
    data = scene.measure()[:12, :15].astype(float)
    data[..., 7] = np.nan
    rows = [["", "", *scene.axis], *([j, i, *data[i, j]] for i, j in np.ndindex(12, 15))]
    Path("map.txt").write_text(lines(rows, "\t"))
    tree = run("map.txt")
    assert "no names" in warned(tree) and "1 channels hold no value" in warned(tree)
    expected = run(write_cube("in.zarr", np.delete(data, 7, 2), np.delete(scene.axis, 7)), result="other.zarr")
    np.testing.assert_allclose(tree["unmix/concentrations"], expected["unmix/concentrations"], atol=1e-5)
    assert not Path("result.zarr/_work").exists()
    Path("map.txt").write_text("")
    with pytest.raises(InputError, match="empty"):
        run("map.txt", result="new.zarr")
    assert not Path("new.zarr").exists()


def test_a_map_is_exported(scene):
    data = scene.measure()
    data[0, 0] = np.nan
    tree = run(write_cube("in.zarr", data), {"superres.fwhm": 0.4, "baseline.save": True})
    cli("export", "result.zarr", "-o", "files")
    assert "--overwrite" in cli("export", "result.zarr", "-o", "files", status=2).stderr

    header, *rows = rows_of("files/spectra.csv")
    assert header == ["spectral (1/cm)", "Component 1", "Component 2", "Component 3"]
    np.testing.assert_allclose(np.array(rows, float).T[1:], tree["unmix/spectra"], rtol=1e-8)
    for name, path, pixel in [
        ("concentrations-2", "unmix/concentrations", 0.1),
        ("superres-2", "superres/concentrations", 0.05),
    ]:
        with tifffile.TiffFile(f"files/{name}.tif") as image:
            np.testing.assert_array_equal(image.asarray(), tree[path][1])
            assert (
                image.pages[0].resolution == pytest.approx((1 / pixel,) * 2) and image.imagej_metadata["unit"] == "um"
            )
    np.testing.assert_array_equal(
        np.fromfile("files/corrected.dat", "<f4").reshape(data.shape), tree["baseline/intensity"]
    )
    back = read("files/corrected.hdr")
    np.testing.assert_array_equal(back["spectral"][:], scene.axis)
    assert (back["x"][1], back["x"].attrs["units"], back["spectral"].attrs["units"]) == (
        pytest.approx(0.1),
        "um",
        "1/cm",
    )


def test_a_series_is_exported_with_its_names_kept_as_text(scene, bucket):
    names = ["=1+1", "@cell", "plain, with a comma", *(f"s{k}" for k in range(37))]
    with Path("in.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["shift", *names], *np.c_[scene.axis, scene.measure()[:, 9].T].tolist()])
    tree = run("in.csv")
    export(Location.of("result.zarr"), Location.of(bucket), overwrite=False)
    Path("back.csv").write_bytes(Location.of(f"{bucket}/concentrations.csv").read())
    rows = rows_of("back.csv")[1:]
    assert [row[1] for row in rows[:3]] == ["'=1+1", "'@cell", "plain, with a comma"]
    np.testing.assert_allclose(np.array([row[2:] for row in rows], float).T, tree["unmix/concentrations"], rtol=1e-8)
