"""PerkinElmer's spectra and Spotlight images."""

import struct

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.raw import read_exactly
from specloom.storage.formats.common.readout import read_first
from specloom.storage.formats.common.source_file import SourceFile

_GEOMETRY = 5100


def read(file: SourceFile) -> Acquisition:
    if b"4D" in file.start[:44]:
        _check_size(file)
    return read_first(file, "PerkinElmer")


def _check_size(file: SourceFile) -> None:
    """The library sets memory aside for the image that the header states, and ends the process if it cannot."""
    block, name = struct.unpack("<H4xH", read_exactly(file.stream, 44, 8, "its header"))
    if block != _GEOMETRY:
        raise Unreadable("it is damaged: it does not begin with the size of its image")
    width, height, points = struct.unpack("<80x3i", read_exactly(file.stream, 52 + name, 92, "its header"))
    if min(width, height, points) < 1 or width * height * (6 + 4 * points) > file.stream.seek(0, 2):
        raise Unreadable(f"it is truncated: it is too short for {height} × {width} spectra of {points} points")


READER = Reader(
    name="PerkinElmer",
    endings=(".sp", ".fsm"),
    reads="Spectra, binary or text, and Spotlight images",
    revision=2,
    recognises=lambda file: file.start[:4] == b"PEPE" or (file.start[:2] == b"PE" and b" PEDS" in file.start[:80]),
    read=read,
)
