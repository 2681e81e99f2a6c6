"""Which reader a file needs. Its content decides, not its name."""

import itertools
from contextlib import ExitStack
from importlib import import_module
from typing import Any

from specloom.recipe import Read
from specloom.storage.formats import delimited, envi, jcamp, numpy_files, spc, wdf
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.location import Location
from specloom.storage.text import decode, is_npz, text_lines

_HDF5 = b"\x89HDF\r\n\x1a\n"
_LARGEST_HEADER = 2**25


def read_file(location: Location, options: Read, stack: ExitStack) -> Acquisition:
    """The acquisition can be read for as long as `stack` is open."""
    if pair := envi.find_pair(location):
        with pair[0].open() as header:
            return envi.read(decode(header.read(_LARGEST_HEADER)), stack.enter_context(pair[1].open()))
    file = stack.enter_context(location.open())
    start = file.read(1024)
    file.seek(0)
    if not start:
        raise Unreadable("it is empty")
    if start.startswith(b"WDF1"):
        return wdf.read(file)
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(file, options)
    if is_npz(file):
        return numpy_files.read_npz(file, options)
    if _HDF5 in (start[:8], start[512:520]):
        return _heavy("hdf5").read(file, options, matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB"):
        return _heavy("matlab").read(file, options)
    if start[1:2] in (b"K", b"L", b"M") and b"\0" in start[4:32] and location.name.lower().endswith((".spc", ".cgm")):
        return spc.read(file)
    if start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n").startswith((b"<?xml", b"<LSX")):
        return _heavy("labspec_xml").read(file)
    lines = text_lines(file, options.encoding)
    top = list(itertools.islice(lines, 5))
    if any(line.upper().replace(" ", "").startswith("##JCAMP") for line in top):
        return jcamp.read(itertools.chain(top, lines))
    return delimited.read(itertools.chain(top, lines), options)


def _heavy(name: str) -> Any:
    """These readers import libraries that take a while to load."""
    return import_module(f"specloom.storage.formats.{name}")
