from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from helpers import write_cube
from hypothesis import given
from hypothesis import strategies as st

from specloom import InputError, RunError
from specloom.geometry.blocks import LARGEST_BLOCK_VALUES, cube_grid
from specloom.geometry.coordinates import Coordinate
from specloom.storage.arrays.stored import create_array
from specloom.storage.cubes.cube import open_cube
from specloom.storage.cubes.writer import new_cube
from specloom.storage.files.location import Location, naming_faults

DATA = np.arange(3 * 5 * 8, dtype="f4").reshape(3, 5, 8) + 1
COORDINATES = {name: Coordinate(name, np.arange(size) * 1.0) for name, size in zip(("y", "x", "spectral"), DATA.shape)}


def read(path):
    cube = open_cube(Location.of(path))
    return cube.read(cube.geometry.whole)


@given(
    st.tuples(st.integers(1, 700), st.integers(1, 700)),
    st.integers(1, 5000),
    st.tuples(st.integers(1, 900), st.integers(1, 900)),
)
def test_blocks_cover_the_map_once_in_bounded_memory(shape, channels, chunks):
    grid, covered = cube_grid(shape, channels, chunks), np.zeros(shape, int)
    for block in grid:
        covered[block] += 1
    assert (covered == 1).all()
    assert np.prod(grid.block_shape) * channels <= LARGEST_BLOCK_VALUES
    if np.prod(chunks) * channels <= LARGEST_BLOCK_VALUES:
        assert all(step % chunk == 0 or step == size for step, chunk, size in zip(grid.block_shape, chunks, shape))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("order", [("y", "x", "wavenumber"), ("wavenumber", "x", "y"), ("y", "wavenumber", "x")])
@pytest.mark.filterwarnings("ignore:Consolidated")
def test_stores_from_xarray(version, order):
    cube = xarray.DataArray(DATA, dims=("y", "x", "wavenumber"), coords={"wavenumber": np.arange(8.0)}, name="counts")
    cube.isel(wavenumber=slice(None, None, -1)).transpose(*order).to_zarr("a.zarr", zarr_format=version)
    np.testing.assert_array_equal(read("a.zarr"), DATA)


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {"shards": (2, 4, 8)}, {}])
@pytest.mark.parametrize("dtype", ["u2", ">f8"])
def test_bare_arrays(options, dtype):
    zarr.create_array("a.zarr", data=DATA.astype(dtype), chunks=(1, 2, 4), **options)
    np.testing.assert_array_equal(read("a.zarr"), DATA)
    assert open_cube(Location.of("a.zarr")).absent_chunks == 0


def test_packed_integers_are_unpacked():
    write_cube("a.zarr", DATA.astype("i2"), attributes={"scale_factor": 0.5, "add_offset": 3, "_FillValue": 1})
    np.testing.assert_array_equal(read("a.zarr"), np.where(DATA == 1, np.nan, DATA / 2 + 3))


@pytest.mark.parametrize("data", [np.ones((2, 2, 2, 2, 4)), np.ones((3, 4), complex), np.ones((0, 4))])
def test_what_is_no_cube_is_refused(data):
    zarr.create_array("a.zarr", data=data)
    with pytest.raises(InputError, match=r"a\.zarr holds"):
        read("a.zarr")


def test_a_flipped_bit_and_a_lost_chunk_are_errors_that_name_the_chunk():
    array = create_array(Location.of("a"), ("i",), (64,), chunks=(16,))
    array.write(..., np.random.default_rng(0).random(64))
    content = bytearray(Path("a/c/2").read_bytes())
    content[40] ^= 1
    Path("a/c/2").write_bytes(content)
    Path("a/c/3").unlink()
    with pytest.raises(InputError, match="a/c/2 is damaged"):
        array.read(slice(0, 48))
    with pytest.raises(InputError, match="a/c/3 is missing"):
        array.read(slice(48, 64))


def test_our_own_cube_may_not_lose_a_chunk():
    with new_cube(Location.of("a.zarr"), COORDINATES) as (array, _):
        array.write(..., np.full(DATA.shape, np.nan))
    assert np.isnan(read("a.zarr")).all()
    Path("a.zarr/intensity/c/0/0/0").unlink()
    with pytest.raises(InputError, match="lost 1 of its 1 chunks"):
        read("a.zarr")


def test_a_failed_write_leaves_nothing():
    with pytest.raises(KeyError), new_cube(Location.of("a.zarr"), COORDINATES):
        raise KeyError
    assert not Path("a.zarr").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_named():
    with pytest.raises(RunError, match="cannot write there: the disk is full"), naming_faults("write", "there"):
        Path("/dev/full").write_bytes(b"x")
