"""Other people's Zarr, and the OME-Zarr that is exported."""

import shutil
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from helpers import accuracy, run, warned, write_cube
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader
from samples import AXIS, CUBE, X, Y, assert_is_the_map, fill_hyperspy, read

from specloom import InputError
from specloom.kernels.simulation.scenes import make_scene
from specloom.report.export import export
from specloom.storage.files.location import Location

HOLED = np.where(CUBE[1, 2, 3] == CUBE, np.nan, CUBE)


def save(values=CUBE, name="wl", units="", order=None, version=3, **encoding):
    coordinates = {name: (name, AXIS, {"units": units}), "y": Y, "x": X}
    cube = xarray.Dataset({"counts": (("y", "x", name), values)}, coordinates).transpose(*order or (...,))
    cube.to_zarr("in.zarr", mode="w", zarr_format=version, encoding=encoding, consolidated=False)
    return "in.zarr"


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "coding", [{"dtype": "i2", "scale_factor": 0.25, "_FillValue": -9999}, {"dtype": "f4", "_FillValue": -1e30}]
)
def test_fill_values_and_packed_coordinates(version, coding):
    packed = {"dtype": "i4", "scale_factor": 0.25, "add_offset": 100, "_FillValue": -1}
    cube = read(save(HOLED, version=version, counts=coding, wl=packed, x=packed))
    np.testing.assert_array_equal(cube["intensity"][:], HOLED)
    np.testing.assert_array_equal(np.r_[cube["spectral"][:], cube["x"][:]], np.r_[AXIS, X])


@pytest.mark.parametrize(("name", "units"), [("wl", ""), ("nu", "cm-1"), ("anything", "")])
@pytest.mark.parametrize("order", ["s y x", "y s x", "s x y"])
def test_a_spectral_dimension_of_any_name_in_any_place(name, units, order):
    assert_is_the_map(read(save(name=name, units=units, order=order.replace("s", name).split())))


def test_channels_that_are_nan_throughout_are_left_out(scene):
    data = scene.measure()
    data[..., 100:103] = data[:3] = np.nan
    tree = run(write_cube("in.zarr", data))
    assert "3 channels hold no value" in warned(tree)
    kept = type(scene)(**vars(scene) | {"spectra": np.delete(scene.spectra, range(100, 103), axis=1)})
    assert accuracy(tree, kept)[0] < 3


@pytest.mark.parametrize("inside", [".", "in.zarr"])
def test_a_zipped_store(inside):
    shutil.make_archive("map.zarr", "zip", *([save()] if inside == "." else [".", save()]))
    assert_is_the_map(read("map.zarr.zip"))


def test_a_hyperspy_store():
    fill_hyperspy(
        zarr.open_group("a.zspy", zarr_format=2), lambda group, name, data: group.create_array(name, data=data)
    )
    assert_is_the_map(read("a.zspy"))


def test_a_pickled_array_is_never_loaded():
    zarr.create_array("in.zarr", shape=(3, 5, 20), dtype="f4", zarr_format=2, filters=[numcodecs.Pickle()])
    with pytest.raises(InputError, match="cannot be read as a cube"):
        read("in.zarr")


@pytest.mark.parametrize("version", [2, 3])
def test_an_ome_image_whose_channels_are_named_by_wavenumber(version):
    axes = [{"name": name} | ({"unit": "micrometer"} if name in "zyx" else {}) for name in "tczyx"]
    steps = [
        {"type": "scale", "scale": [1, 1, 1, 2.5, 2.5]},
        {"type": "translation", "translation": [0, 0, 0, Y[0], X[0]]},
    ]
    described = {
        "multiscales": [{"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}],
        "omero": {"channels": [{"label": f"{shift} cm-1"} for shift in AXIS]},
    }
    group = zarr.open_group(
        "a.ome.zarr", zarr_format=version, attributes=described if version == 2 else {"ome": described}
    )
    group.create_array("s0", data=CUBE.transpose(2, 0, 1)[None, :, None])
    assert_is_the_map(cube := read("a.ome.zarr"))
    assert (cube["spectral"].attrs["units"], cube["x"].attrs["units"]) == ("1/cm", "um")
    assert run("a.ome.zarr", {"baseline.method": "none"})["unmix/residual"].shape == (3, 5)


def test_exported_maps_open_in_other_programs_with_their_scale():
    data = make_scene("grains", (70, 135), 100, 3).measure()
    data[0, 0] = np.nan
    cube = zarr.open_group(write_cube("in.zarr", data, pixel=25))
    for name in "yx":
        cube[name].attrs["units"] = "Å"
    maps = run("in.zarr")["unmix/concentrations"].values
    for overwrite in (False, True):
        export(Location.of("result.zarr"), Location.of("files"), overwrite)

    image = next(Reader(parse_url(Path("files/concentrations.ome.zarr")))())
    assert [level.shape for level in image.data] == [(3, 70, 135), (3, 35, 68), (3, 18, 34)]
    np.testing.assert_array_equal(image.data[0], maps)
    np.testing.assert_allclose(image.data[1][:, 0, 0], np.nanmean(maps[:, :2, :2], axis=(1, 2)), rtol=1e-5)
    assert image.metadata["channel_names"] == ["Component 1", "Component 2", "Component 3"]
    assert image.metadata["axes"][2]["unit"] == "angstrom"
    assert image.metadata["coordinateTransformations"][1][0]["scale"] == [1, 50, 50]
    with tifffile.TiffFile("files/residual.tif") as tiff:
        assert (tiff.imagej_metadata["unit"], tiff.pages[0].resolution) == ("nm", (0.4, 0.4))
    specification = pytest.importorskip("ome_zarr_models.v04.image")  # there is none for Python 3.14
    specification.ImageAttrs.model_validate(dict(zarr.open_group("files/concentrations.ome.zarr", mode="r").attrs))
