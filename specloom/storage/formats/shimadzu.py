"""Shimadzu UVProbe, whose files share their ending with Galactic's and nothing else."""

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.readout import COMPOUND_FILE, read_first

READER = Reader(
    name="Shimadzu UVProbe",
    endings=(".spc",),
    reads="Spectra",
    recognises=lambda file: file.start.startswith(COMPOUND_FILE) and file.name.lower().endswith(".spc"),
    read=lambda file: read_first(file, "Shimadzu UVProbe"),
)
