"""JASCO Spectra Manager: infrared, Raman, UV-visible, fluorescence and circular dichroism."""

from dataclasses import replace

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.raw import View
from specloom.storage.formats.common.readout import COMPOUND_FILE, read_first
from specloom.storage.formats.common.source_file import SourceFile

_ENDINGS = (".jws", ".jrs")
_NOT_MEASURED = -np.finfo(np.float32).tiny


def read(file: SourceFile) -> Acquisition:
    found = read_first(file, "JASCO")

    def compute(*parts: slice) -> Array:
        values = found.values[parts]
        return np.where(values == _NOT_MEASURED, np.nan, values).astype(values.dtype)

    return replace(found, values=View(found.values.shape, found.values.dtype, compute))


READER = Reader(
    name="JASCO",
    endings=_ENDINGS,
    reads="Spectra of Spectra Manager 1 and 2",
    recognises=lambda file: (
        file.start.startswith(b"L~S ")
        or (file.start.startswith(COMPOUND_FILE) and file.name.lower().endswith(_ENDINGS))
    ),
    read=read,
)
