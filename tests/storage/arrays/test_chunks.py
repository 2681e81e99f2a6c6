"""The short cut to local chunks gives what Zarr gives, and leaves to Zarr whatever it does not know."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import zarr
from helpers import run
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.codecs import BloscCodec, BytesCodec, TransposeCodec

from specloom.errors import InputError
from specloom.geometry.blocks import Grid
from specloom.storage.arrays.chunks import plain_chunks
from specloom.storage.arrays.stored import StoredArray, create_array
from specloom.storage.files.location import Location

VALUES = np.random.default_rng(0).normal(0, 100, (7, 10, 5))
ends = st.none() | st.integers(-12, 12)
parts = st.integers(0, 4) | st.builds(slice, ends, ends, st.sampled_from([None, 1, 2]))


def ours(folder, dtype="f4"):
    return create_array(Location.of(folder / "a"), ("y", "x", "spectral"), VALUES.shape, dtype, (3, 4, 5))


@pytest.fixture(scope="module")
def written_by_zarr(tmp_path_factory):
    array = ours(tmp_path_factory.mktemp("chunks"))
    zarr.open_array(array.location.path)[:] = VALUES
    return array


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.lists(parts, max_size=3), st.none() | st.integers(0, 3))
def test_any_selection_reads_as_numpy_would(written_by_zarr, index, ellipsis):
    if ellipsis is not None:
        index.insert(ellipsis, ...)
    np.testing.assert_array_equal(written_by_zarr.read(*index), VALUES.astype("f4")[tuple(index)], strict=True)


@pytest.mark.parametrize("dtype", ["f4", "f8", "u1", "i4", "i8", "?"])
def test_zarr_reads_the_chunks_that_were_written(tmp_path, dtype):
    array, values = ours(tmp_path, dtype), np.abs(VALUES) % 200
    chunks = plain_chunks(array.location)
    assert all(chunks.write(block, values[block]) for block in Grid((7, 10), (6, 4)))
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "a")[:], values.astype(dtype))
    np.testing.assert_array_equal(chunks.read(()), values.astype(dtype))


@pytest.mark.parametrize("place", [100, 3_000_000, -5])
def test_a_flipped_bit_is_found_anywhere_in_a_large_chunk(tmp_path, place):
    values = np.random.default_rng(0).integers(256, size=5_000_000, dtype="u1")  # which do not compress
    array, file = create_array(Location.of(tmp_path), ("x",), values.shape, "u1"), tmp_path / "c/0"
    array.write(..., values)
    np.testing.assert_array_equal(plain_chunks(array.location).read(()), values)
    content = bytearray(file.read_bytes())
    content[place] ^= 1
    file.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        array.read()


def test_part_of_a_chunk_is_written_without_losing_the_rest(tmp_path):
    array, expected = ours(tmp_path), VALUES.astype("f4")
    array.write(..., VALUES)
    expected[1:3] = 0
    array.write(slice(1, 3), expected[1:3])
    np.testing.assert_array_equal(array.read(), expected)


@pytest.mark.parametrize(
    "coding",
    [
        {},
        {"compressors": BloscCodec(cname="zstd", shuffle="bitshuffle")},
        {"compressors": BloscCodec(), "serializer": BytesCodec(endian="big")},
        {"compressors": BloscCodec(), "filters": TransposeCodec(order=(2, 1, 0))},
        {"compressors": BloscCodec(), "shards": (6, 8, 5)},
        {"compressors": BloscCodec(), "chunk_key_encoding": {"name": "default", "separator": "."}},
    ],
)
def test_other_codings_are_read_right(tmp_path, coding):
    zarr.create_array(tmp_path / "a", data=VALUES, chunks=(3, 4, 5), **coding)
    np.testing.assert_array_equal(StoredArray(Location.of(tmp_path / "a")).read(slice(2, 7)), VALUES[2:7])


@pytest.mark.parametrize("harm", [lambda b: b[:9], lambda b: b[:-9], lambda b: b[:40] + bytes([b[40] ^ 1]) + b[41:]])
def test_a_damaged_chunk_is_named(tmp_path, harm):
    array, chunk = ours(tmp_path), tmp_path / "a/c/1/2/0"
    array.write(..., VALUES)
    chunk.write_bytes(harm(chunk.read_bytes()))
    with pytest.raises(InputError, match="c/1/2/0 is damaged"):
        array.read()


def test_a_result_has_the_metadata_that_zarr_would_give_it(scene):
    run(scene.measure(), {"particles.enabled": True})
    Path("result.zarr/my notes").mkdir()
    ours = json.loads(Path("result.zarr/zarr.json").read_text())
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata("result.zarr")
    theirs = json.loads(Path("result.zarr/zarr.json").read_text())
    assert len(ours["consolidated_metadata"]["metadata"]) > 40 and ours == theirs
