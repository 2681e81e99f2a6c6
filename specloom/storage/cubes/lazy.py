"""Computing a Dask array once. Read block by block, each of its chunks would be computed again for every block."""

import itertools
import math
import os
import tempfile
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.storage.files.location import naming_faults

IN_MEMORY_BYTES = 2**28  # computed at a time; a larger array goes to a temporary file


def computed(lazy: Any) -> Array:
    import dask

    if lazy.nbytes <= IN_MEMORY_BYTES:
        return np.asarray(lazy.compute())
    with naming_faults("write a temporary file in", tempfile.gettempdir()), tempfile.TemporaryFile() as file:
        if hasattr(os, "posix_fallocate"):  # or else a full disk would kill the process in the midst of a write
            os.posix_fallocate(file.fileno(), 0, lazy.nbytes)
        file.truncate(lazy.nbytes)
        values = np.memmap(file, lazy.dtype, "r+", shape=lazy.shape)
    borders = [np.cumsum((0, *sizes)).tolist() for sizes in lazy.chunks]
    chunks = itertools.product(*map(range, lazy.numblocks))
    together = max(IN_MEMORY_BYTES // (math.prod(lazy.chunksize) * lazy.dtype.itemsize), 1)
    while batch := list(itertools.islice(chunks, together)):
        for index, part in zip(batch, dask.compute(*(lazy.blocks[index] for index in batch))):
            values[tuple(slice(own[k], own[k + 1]) for own, k in zip(borders, index))] = part
    return values
