"""Thermo OMNIC: spectra, groups, series and Atlµs maps."""

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.readout import read_first

READER = Reader(
    name="Thermo OMNIC",
    endings=(".spa", ".spg", ".srs", ".map"),
    reads="Spectra, groups, series and maps, with the video image",
    revision=2,
    recognises=lambda file: file.start.startswith((b"Spectral Data File", b"Spectral Exte File")),
    read=lambda file: read_first(file, "Thermo OMNIC"),
)
