"""Which blocks of a step are done, and what each returned. A chunk's presence proves nothing; an entry here does."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.storage.files.location import Location, naming_faults

BlockResult = dict[str, Any]


@dataclass(frozen=True)
class Checkpoints:
    location: Location

    def done(self) -> set[int]:
        with naming_faults("read", self.location):
            return {int(name[:-4]) for name in self.location.names() if name.endswith(".npz")}

    def save(self, index: int, entry: Mapping[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **entry)
        (self.location / f"{index}.npz").write(buffer.getvalue(), commits=True)

    def load(self, index: int) -> BlockResult | None:
        """The entry, or None if it is lost or fails its checksum."""
        with naming_faults("read", self.location):
            try:
                with np.load(io.BytesIO((self.location / f"{index}.npz").read())) as archive:
                    return dict(archive)
            except (FileNotFoundError, zipfile.BadZipFile, ValueError, EOFError):
                return None
