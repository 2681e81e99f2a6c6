"""NumPy's .npy and .npz. Arrays of Python objects are never loaded."""

import shutil
import tempfile
from dataclasses import replace
from typing import IO, Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.named_arrays import from_arrays
from specloom.storage.formats.common.raw import RawArray, View, read_exactly
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.common.zips import open_zip, zipped_names

_NPY = b"\x93NUMPY"


def read_npy(file: SourceFile) -> Acquisition:
    array = open_npy(file.stream)
    found = from_arrays({} if array is None else {"array": array}, file.options, "NumPy")
    return replace(found, in_place=isinstance(array, RawArray) and found.dimensions[-1] == "spectral")


def read_npz(file: SourceFile) -> Acquisition:
    arrays = {}
    with open_zip(file) as archive:
        for member in archive.infolist()[:200]:
            if member.filename.endswith(".npy"):
                unpacked = tempfile.SpooledTemporaryFile(2**22)  # noqa: SIM115 (lives as long as its array)
                shutil.copyfileobj(archive.open(member), unpacked)
                arrays[member.filename[:-4]] = open_npy(unpacked)
    return from_arrays({name: array for name, array in arrays.items() if array is not None}, file.options, "NumPy")


def open_npy(file: IO[bytes]) -> Any:
    """The array, unread; None if it is of no use to us."""
    file.seek(0)
    old = np.lib.format.read_magic(file) == (1, 0)
    if not old and int.from_bytes(read_exactly(file, 8, 4, "its header"), "little") > 2**16:
        raise Unreadable("its header is damaged")
    file.seek(8)
    shape, fortran, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.kind not in "iufU" or not shape or not all(shape) or not dtype.itemsize:
        return None
    raw = RawArray(file, file.tell(), shape[::-1] if fortran else shape, dtype)
    return View(shape, dtype, lambda *parts: raw[parts[::-1]].T) if fortran else raw


READER = Reader(
    name="NumPy",
    endings=(".npy", ".npz"),
    reads="Arrays of numbers, with their axes if those are beside them",
    recognises=lambda file: file.start.startswith(_NPY) or any(name.endswith(".npy") for name in zipped_names(file)),
    read=lambda file: (read_npy if file.start.startswith(_NPY) else read_npz)(file),
)
