"""Andor SIF: a header of text, which the sif-parser library decodes, and then frames of floats."""

import io
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, spectral_axis
from specloom.storage.formats.common.frames import from_frames
from specloom.storage.formats.common.raw import RawArray
from specloom.storage.formats.common.source_file import SourceFile

_LONGEST_FIELD = 2**24
_KEPT = ("DetectorType", "DetectorTemperature", "ExposureTime", "AccumulatedCycles", "ExperimentTime")


class _Bounded(io.BufferedReader):
    """The library would wait for ever at the end of a truncated file."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= _LONGEST_FIELD or len(content := super().read(size)) < size:
            raise Unreadable("it is truncated or damaged: its header is not whole")
        return content


def _header(file: SourceFile) -> dict[str, Any]:
    import sif_parser

    path = Path(file.location.path)
    if file.location.is_s3:  # the library needs a file on disk
        path = Path(file.keep(tempfile.TemporaryDirectory()), "copy.sif")
        with path.open("wb") as copy:
            shutil.copyfileobj(file.stream, copy)
    with _Bounded(io.FileIO(path)) as stream:
        try:
            return dict(sif_parser.np_open(stream, lazy="memmap")[1])
        except (ValueError, LookupError, ArithmeticError, SyntaxError, NameError, TypeError) as error:
            raise Unreadable(f"it is truncated or damaged ({str(error)[:80]})") from None


def read(file: SourceFile) -> Acquisition:
    info = _header(file)
    channels, rows = info["size"]
    frames = RawArray(file.stream, info["offset"], (info["NumberOfFrames"], rows, channels), np.dtype("<f4"))
    own = {tuple(value) for key, value in info.items() if key.startswith("Calibration_data") and value}
    if len(own) > 1:
        raise Unreadable("each of its frames has its own wavelengths. Export the glued spectrum from Solis")
    pixels = np.arange(1.0, channels + 1)
    values = np.polynomial.polynomial.polyval(pixels, own.pop()) if own else pixels
    # The calibration is in nm, also when Solis shows Raman shifts.
    axis = {} if np.allclose(values, pixels, atol=1) else spectral_axis(values, "nm" if values.min() > 100 else "")
    metadata = {"format": "Andor SIF"} | {key: info[key] for key in _KEPT if key in info}
    metadata |= {"laser": info["RamanExWavelength"]} if b"Raman" in info["FrameAxis"] else {}
    found = from_frames(frames, axis, metadata, file.options)
    if axis and (info["xbin"] > 1 or channels < info["DetectorDimensions"][0]):
        doubt = "The detector was cropped or binned along the spectrum. Check the wavelengths against those in Solis."
        return replace(found, warnings=(doubt,))
    return found


READER = Reader(
    name="Andor SIF",
    endings=(".sif",),
    reads="Spectra, kinetic series and tracks, against wavelength. Not step-and-glue frames",
    recognises=lambda file: file.start.startswith(b"Andor Technology Multi-Channel File"),
    read=read,
)
