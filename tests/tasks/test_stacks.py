"""Volumes and time-lapse maps, and the microscope's picture."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from helpers import RAW, cli, correlation, measured, run, warned, write_cube
from mixtures import AXIS, lines_of, noisy, spectrum
from PIL import Image
from samples import lines
from scipy.ndimage import gaussian_filter

import specloom
from specloom import InputError
from specloom.tasks.particles import work

SHAPE, STEPS = (14, 26, 30), np.array([1.0, 0.5, 0.5])
PURE = np.array([spectrum(own) for own in lines_of(5, 3)])
SPHERES = [((4, 4, 4), 5.0, 1), ((9, 8, 10), 6.0, 2), ((3.5, 9, 11), 4.0, 1)]  # centre, diameter, substance
MAPS = np.zeros((3, *SHAPE))
for centre, diameter, kind in SPHERES:
    MAPS[kind] += gaussian_filter(
        1.0 * (np.linalg.norm(np.moveaxis(np.indices(SHAPE), 0, -1) * STEPS - centre, axis=-1) < diameter / 2), 0.6
    )
MAPS[0] = 1 - MAPS.sum(axis=0)
LIGHT = noisy(np.tensordot(MAPS, PURE, (0, 0)) + 500).astype("f4")
SMALL, SHORT = LIGHT[3:6, 4:8, 5:10, :40], AXIS[:40]


def stack(first="z", data=LIGHT):
    units = {"z": "um", "time": "s", "y": "um", "x": "um"}
    places = {
        name: (name, step * np.arange(size), {"units": units[name]})
        for name, step, size in zip((first, "y", "x"), STEPS, data.shape)
    }
    places["spectral"] = ("spectral", AXIS[: data.shape[-1]], {"units": "1/cm"})
    return xarray.DataArray(data, places, name="intensity")


def ingested(source, *flags):
    cli("ingest", source, "cube.zarr", "--overwrite", *flags)
    return specloom.open("cube.zarr")["intensity"]


def test_every_stage_that_takes_a_volume(monkeypatch):
    stack().transpose("x", "spectral", "z", "y").chunk(z=4, y=16).to_dataset().to_zarr("in.zarr")
    np.savez("library.npz", axis=AXIS, spectra=PURE, names=["host", "a", "b"])
    recipe = {
        "fingerprint.library": "library.npz",
        "bands.windows": "A=700,800",
        "cluster.count": 3,
        "superres.fwhm": 0.9,
    }
    tree = run("in.zarr", recipe | {"particles.enabled": True, "denoise.save": True})
    assert tree["unmix/concentrations"].dims == ("component", "z", "y", "x") and tree["bands/area"].shape == (1, *SHAPE)
    assert min(max(correlation(found, true) for found in tree["unmix/concentrations"]) for true in MAPS) > 0.99
    assert tree["superres/concentrations"].shape == (3, 14, 52, 60) and specloom.remix(tree).shape == (14, 52, 60, 400)
    assert np.std(specloom.denoise(tree)[5].values - LIGHT[5]) < 5.5 and tree["cluster/label"].max() == 3
    found = tree["particles"].to_dataset().sortby("diameter")
    np.testing.assert_allclose(found["diameter"], [4, 5, 6], atol=0.45)
    np.testing.assert_allclose(found["centre_z"], [3.5, 4, 9], atol=0.2)
    assert found["substance"].values.tolist() == ["a", "a", "b"]

    cli("export", "result.zarr", "-o", "files")
    with tifffile.TiffFile(next(Path("files").glob("concentrations-1*.tif"))) as file:
        assert file.series[0].axes == "ZYX" and file.imagej_metadata["spacing"] == 1
        np.testing.assert_array_equal(file.asarray(), tree["unmix/concentrations"][0])
    np.testing.assert_array_equal(zarr.open_array("files/concentrations.ome.zarr/0")[:], tree["unmix/concentrations"])
    assert ingested("files/denoised.hdr").shape == (14 * 26, 30, 400)

    monkeypatch.setattr(work, "TILE", 32)  # tiles of 2 x 12 x 12
    tiled = run("in.zarr", {"fingerprint.library": "library.npz", "particles.enabled": True}, "tiled.zarr")
    np.testing.assert_allclose(np.sort(tiled["particles/volume"]), found["volume"], 0.02)
    with pytest.raises(InputError, match="stream cannot take a stack"):
        run("in.zarr", {"stream.components": 3}, "other.zarr")


def test_in_time_particles_are_counted_in_each_frame():
    tree = run(
        stack("time", LIGHT[[0, 4, 4, 9]]),
        {"particles.enabled": True, "mask.region": np.save("r.npy", np.ones(SHAPE[1:])) or "r.npy"},
    )
    assert tree.attrs["specloom"]["stages"]["particles"]["frames"] == [0, 2, 2, 1]
    cli("export", "result.zarr", "-o", "files")
    (pyramid,) = json.loads(Path("files/concentrations.ome.zarr/.zattrs").read_text())["multiscales"]
    assert [axis["name"] for axis in pyramid["axes"]] == ["t", "c", "y", "x"] and pyramid["axes"][0]["unit"] == "second"
    np.testing.assert_array_equal(
        zarr.open_array("files/concentrations.ome.zarr/0")[1], tree["unmix/concentrations"][:, 1]
    )


def test_arrays_of_four_dimensions():
    np.savez("a.npz", spectra=SMALL, axis=SHORT)
    with h5py.File("a.h5", "w") as file:
        file.update(
            {"data": SMALL.transpose(2, 1, 0, 3), "shift": SHORT, "time": [0, 2, 4], "y": range(4), "x": range(5)}
        )
    for name, first in {"a.npz": "z", "a.h5": "time"}.items():
        found = ingested(name)
        assert found.dims == (first, "y", "x", "spectral") and np.array_equal(found, SMALL)
    assert ingested("a.npz", "--set", "read.layers=time", "--set", "read.layer_step=30")["time"].values.tolist() == [
        0,
        30,
        60,
    ]
    np.savez("deep.npz", spectra=SMALL[None].repeat(2, 0), axis=SHORT)
    assert "a stack has four" in cli("info", "deep.npz", status=2).stderr

    image = zarr.open_group("ome.zarr", mode="w", zarr_format=2)
    image.create_array("0", data=np.moveaxis(SMALL, -1, 0)[None])
    scaled = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 2, 1, 1]}]}
    image.attrs["multiscales"] = [{"axes": list("tczyx"), "datasets": [scaled]}]
    found = ingested("ome.zarr")
    assert np.array_equal(found, SMALL) and found["z"].values.tolist() == [0, 2, 4]


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_line_in_time_is_no_map(is_stored):
    line = stack("time").isel(y=8, drop=True)
    line.to_dataset().to_zarr("in.zarr")
    assert run("in.zarr" if is_stored else line)["unmix/residual"].sizes == {"time": 14, "y": 1, "x": 30}


def test_a_folder_of_maps_and_positions_on_a_grid_need_the_flag():
    for k, layer in enumerate(SMALL):
        write_cube(f"maps/depth{5 * k}.zarr", layer, SHORT)
    assert np.array_equal(ingested("maps", "--volume", "--set", "read.layer_step=5"), SMALL)
    write_cube("maps/other.zarr", SMALL[0, :2], SHORT)
    assert "no stack" in cli("info", "maps", "--set", "read.volume=true", status=2).stderr
    places = np.argwhere(np.ones(SMALL.shape[:3]))
    for first, order in {"z": np.random.default_rng(0).permutation(60), "time": np.arange(60)}.items():
        rows = [
            [place[0] if first == "z" else k, *place[1:], *SMALL[tuple(place)]] for k, place in enumerate(places[order])
        ]
        Path("t.csv").write_text(lines([[first, "y", "x", *SHORT], *rows]))
        found = ingested("t.csv", "--volume")
        assert found.dims[0] == first
        np.testing.assert_allclose(found, SMALL, 1e-6)
        assert ingested("t.csv").dims == ("sample", "spectral")
    assert ingested("t.csv", "--volume")["time"].values.tolist() == [0, 20, 40]


def test_a_picture_of_ones_own():
    Image.fromarray(pixels := np.random.default_rng(0).integers(0, 255, (20, 40, 3), "u1")).save("p.png")
    source = write_cube("in.zarr", LIGHT[4], AXIS, pixel=0.5)
    tree = run(source, RAW | {"picture.file": "p.png", "picture.extent": [-5, 15, 20, 0]})
    assert np.array_equal(tree["picture/image"], pixels) and tree["picture/picture_y"][0] == 19.5
    assert run(source, RAW | {"picture.file": "p.png"}).attrs["specloom"]["stages"]["picture"]["extent"] == [
        -0.25,
        14.75,
        -0.25,
        12.75,
    ]
    cli("export", "result.zarr", "-o", "files")
    assert np.array_equal(tifffile.imread("files/picture.tif"), pixels)


def test_the_picture_of_a_wire_file_survives_ingest():
    cli("ingest", measured("renishaw/renishaw_test_streamline.wdf"), "cube.zarr")
    tree = run("cube.zarr", {"unmix.components": 2})
    assert tree["picture/image"].shape == (240, 376, 3) and "picture" not in warned(tree)
    np.testing.assert_allclose(tree["picture/picture_x"][[0, -1]], [-8324.6, -7880], atol=0.1)


def test_the_video_image_of_an_omnic_map_lies_about_it():
    tree = run(measured("native/small_Omnic.map"), {"unmix.components": 1})
    assert tree["picture/image"].shape == (687, 833, 3)
    for name in "xy":
        assert tree[f"picture/picture_{name}"].mean() == pytest.approx(float(tree[f"scan/{name}"].mean()), abs=0.1)
