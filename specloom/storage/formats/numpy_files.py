"""NumPy's .npy and .npz. Arrays of Python objects are never loaded."""

import shutil
import tempfile
import zipfile
from typing import IO, Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.named_arrays import from_arrays
from specloom.storage.formats.common.raw import RawArray, View
from specloom.storage.text import is_npz, largest_expansion

_NPY = b"\x93NUMPY"


def read_npy(file: IO[bytes], options: Read) -> Acquisition:
    array = open_npy(file)
    return from_arrays({} if array is None else {"array": array}, options, "NumPy")


def read_npz(file: IO[bytes], options: Read) -> Acquisition:
    arrays, limit = {}, largest_expansion(file.seek(0, 2))
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise Unreadable(f"it would unpack to over {limit:,} bytes")
        for member in archive.infolist()[:200]:
            if member.filename.endswith(".npy"):
                unpacked = tempfile.SpooledTemporaryFile(2**22)  # noqa: SIM115 (lives as long as its array)
                shutil.copyfileobj(archive.open(member), unpacked)
                arrays[member.filename[:-4]] = open_npy(unpacked)
    return from_arrays({name: array for name, array in arrays.items() if array is not None}, options, "NumPy")


def open_npy(file: IO[bytes]) -> Any:
    """The array, unread; None if it is of no use to us."""
    file.seek(0)
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, fortran, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.kind not in "iufU" or not shape or not all(shape) or not dtype.itemsize:
        return None
    raw = RawArray(file, file.tell(), shape[::-1] if fortran else shape, dtype)
    return View(shape, dtype, lambda *parts: raw[parts[::-1]].T) if fortran else raw


READER = Reader(
    name="NumPy",
    endings=(".npy", ".npz"),
    reads="Arrays of numbers, with their axes if those are beside them",
    recognises=lambda file: file.start.startswith(_NPY) or is_npz(file.stream),
    read=lambda file: (read_npy if file.start.startswith(_NPY) else read_npz)(file.stream, file.options),
)
