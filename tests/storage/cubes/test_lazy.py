import dask.array
import numpy as np
import pytest
import xarray
from helpers import run

from specloom.estimators import Unmixer
from specloom.geometry import blocks
from specloom.storage.cubes import lazy


@pytest.mark.parametrize("room", [2**28, 2**20], ids=["in memory", "through a file"])
def test_each_chunk_of_a_dask_array_is_computed_once(room, scene, monkeypatch):
    monkeypatch.setattr(lazy, "IN_MEMORY_BYTES", room)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 100 * 300)
    data, computed = scene.measure(), []
    chunked = dask.array.from_array(data, (20, 52, 100))
    counting = chunked.map_blocks(lambda part: computed.append(1) or part, meta=np.empty((0, 0, 0), "f4"))
    tree = run(xarray.DataArray(counting, dims=("y", "x", "spectral")))
    assert len(computed) == 6
    assert run(data, overwrite=False).equals(tree)  # it is known as the same source
    Unmixer().fit_transform(counting)
    assert len(computed) == 12
