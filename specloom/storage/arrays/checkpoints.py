"""Which blocks of a step are done, and what each returned. A chunk's presence proves nothing; an entry here does.

An entry is a line of JSON that lists its arrays, then their bytes, then a checksum. There are several for each
block, and .npz takes many times as long over small arrays. Only the code that wrote them reads them.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from specloom.storage.files.location import Location, naming_faults

BlockResult = dict[str, Any]

_SUFFIX = ".entry"


@dataclass(frozen=True)
class Checkpoints:
    location: Location

    def place(self, index: int) -> Location:
        return self.location / f"{index}{_SUFFIX}"

    def done(self) -> set[int]:
        with naming_faults("read", self.location):
            return {int(name.removesuffix(_SUFFIX)) for name in self.location.names() if name.endswith(_SUFFIX)}

    def save(self, index: int, entry: Mapping[str, Any]) -> None:
        arrays = {name: np.asarray(value) for name, value in entry.items()}
        if others := [name for name, array in arrays.items() if array.dtype.hasobject]:
            raise ValueError(f"a block's result must hold arrays, numbers or text, which {others[0]!r} is not")
        # The order in memory is kept, since the rounding of later products depends on it.
        listed = [(name, dtype_to_descr(own.dtype), own.shape, np.isfortran(own)) for name, own in arrays.items()]
        content = b"".join([json.dumps(listed).encode(), b"\n", *(own.tobytes("A") for own in arrays.values())])
        self.place(index).write(content + _checksum(content), commits=True)

    def load(self, index: int) -> BlockResult | None:
        """The entry, or None if it is lost or fails its checksum."""
        with naming_faults("read", self.location):
            try:
                content = self.place(index).read()
            except FileNotFoundError:
                return None
        if len(content) <= 4 or _checksum(content[:-4]) != content[-4:]:
            return None
        entry, start = {}, content.index(b"\n") + 1
        for name, kind, shape, by_columns in json.loads(content[:start]):
            stored = np.ndarray(shape, descr_to_dtype(kind), content, start, order="F" if by_columns else "C")
            entry[name], start = stored.copy("K"), start + stored.nbytes
        return entry


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")
