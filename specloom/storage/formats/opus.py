"""Bruker OPUS, whose blocks hold one measurement in several forms."""

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.readout import read_first

START = b"\x0a\x0a\xfe\xfe"

READER = Reader(
    name="Bruker OPUS",
    endings=tuple(f".{number}" for number in range(10)),
    reads="Absorbance or the like, or else the single channel. `--dataset` picks another block",
    revision=2,
    recognises=lambda file: file.start.startswith(START),
    read=lambda file: read_first(file, "Bruker OPUS"),
)
