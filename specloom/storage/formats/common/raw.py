"""Arrays that lie in files as plain bytes, read a part at a time."""

import itertools
import math
import tempfile
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Unreadable


def read_exactly(file: IO[bytes], offset: int, size: int, what: str) -> bytes:
    if size < 0 or not 0 <= offset <= file.seek(0, 2) - size:
        raise Unreadable(f"it is truncated: {what} lies beyond its end. Copy it again")
    file.seek(offset)
    return file.read(size)


@dataclass(frozen=True)
class RawArray:
    """A C-ordered array in a file, read on demand. A memory map would count as our memory, and S3 has none."""

    file: Any
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __post_init__(self) -> None:
        needed, held = self.offset + math.prod(self.shape) * self.dtype.itemsize, self.file.seek(0, 2)
        if min(self.shape) < 1 or self.offset < 0:
            raise Unreadable(f"its header describes no data (shape {self.shape}, offset {self.offset})")
        if needed > held:
            raise Unreadable(f"it is truncated: its header calls for {needed:,} bytes, and there are {held:,}")

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        spans = [range(*part.indices(size)) for part, size in zip(index, self.shape, strict=True)]
        out = np.empty([len(span) for span in spans], self.dtype)
        if not out.size:
            return out
        strides = [math.prod(self.shape[k + 1 :]) * self.dtype.itemsize for k in range(len(spans))]
        last_cut = max((k for k, span in enumerate(spans) if len(span) < self.shape[k]), default=0)
        first = self.offset + spans[last_cut].start * strides[last_cut]
        starts = [first + sum(map(int.__mul__, place, strides)) for place in itertools.product(*spans[:last_cut])]
        runs = out.reshape(len(starts), -1).view("u1")
        if hasattr(self.file, "read_runs"):  # on S3
            fetched = self.file.read_runs(starts, runs.shape[1])
            sizes = [len(content) for content in fetched]
            for run, content in zip(runs, fetched):
                run[: len(content)] = np.frombuffer(content, "u1")
        else:
            sizes = []
            for start, run in zip(starts, runs):
                self.file.seek(start)
                sizes.append(self.file.readinto(run))
        if min(sizes) < runs.shape[1]:
            raise Unreadable("it shrank while it was being read")
        return out


class Spool:
    """Rows of numbers gathered one batch after another, on disk once they are many."""

    def __init__(self, width: int) -> None:
        self.file = tempfile.SpooledTemporaryFile(2**24)  # noqa: SIM115 (lives as long as the array that it backs)
        self.width, self.count = width, 0

    def add(self, rows: Array) -> None:
        self.file.write(np.ascontiguousarray(rows, float).reshape(-1, self.width).data)
        self.count += rows.size // self.width

    def array(self) -> RawArray:
        return RawArray(self.file, 0, (self.count, self.width), np.dtype(float))


@dataclass(frozen=True)
class View:
    """An array computed a part at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    compute: Any

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        return self.compute(*(slice(*part.indices(size)[:2]) for part, size in zip(index, self.shape, strict=True)))
