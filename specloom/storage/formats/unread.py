"""Formats that are known and not read, so that a refusal can name them."""

from specloom.storage.formats.common.acquisition import Unreadable
from specloom.storage.formats.common.source_file import SourceFile

_PICTURES = {b"\x89PNG": "PNG", b"\xff\xd8\xff": "JPEG", b"GIF8": "GIF"}
_FORMATS = {
    b"%PDF": "a PDF document",
    b"ZISRAWFILE": "a Zeiss CZI image",
    b"\xda\xce\xbe\x0a": "a Nikon ND2 image",
    b"\x70\x00\x00\x00": "a Leica LIF project",
    b"CDF\x01": "classic NetCDF",
    b"CDF\x02": "classic NetCDF",
    b"SIMPLE  =": "FITS",
    b"CPYA": "an Origin project",
    b"PAR1": "a Parquet table",
    b"SQLite format": "an SQLite database",
    b"AVS8": "an AvaSoft 8 file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\xd0\xcf\x11\xe0": "a Microsoft compound file, such as an .xls workbook",
}
_ENDINGS = {
    ".asd": "an ASD spectrum",
    ".dm3": "a Gatan image",
    ".dm4": "a Gatan image",
    ".ibw": "an Igor wave",
    ".pxp": "an Igor experiment",
    ".procspec": "an Ocean Optics processed spectrum",
    ".rds": "an R object",
    ".tsf": "a LabSpec 4 spectrum",
    ".tvf": "a LabSpec 4 map",
    ".wxd": "a WiRE 3 file",
}


def refuse_by_name(file: SourceFile) -> None:
    """For a file that no reader of a binary format has claimed."""
    kinds = {mark: f"a {name} picture" for mark, name in _PICTURES.items()} | _FORMATS
    known = [kind for mark, kind in kinds.items() if file.start.startswith(mark)]
    known += [kind for ending, kind in _ENDINGS.items() if file.name.lower().endswith(ending) and b"\0" in file.start]
    if known:
        raise Unreadable(
            f"it is {known[0]}, which is neither text nor a format that Specloom reads. "
            "If it holds spectra, export them as text or SPC"
        )
