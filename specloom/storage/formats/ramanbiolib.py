"""RamanBiolib's `raman_spectra_db.csv`: a row for each spectrum, with its axis and its intensities as lists."""

import csv
import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition, Spectrum, Unreadable
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.common.source_file import SourceFile


def _spectra(file: SourceFile) -> Iterator[Spectrum]:
    for number, row in enumerate(csv.DictReader(file.lines()), 2):
        try:
            axis, values = np.array([json.loads(row[key]) for key in ("wavenumbers", "intensity")], float)
        except (ValueError, TypeError):
            raise Unreadable(f"line {number} does not hold two lists of numbers of one length") from None
        yield Spectrum(row["component"], axis, values, "1/cm")


def read(file: SourceFile) -> Acquisition:
    series = series_of(_spectra(file))
    return replace(series, metadata=series.metadata | {"format": "RamanBiolib", "datatype": "Raman"})


READER = Reader(
    name="RamanBiolib",
    endings=(),
    reads="Its table of spectra",
    recognises=lambda file: file.start.startswith(b"id,component,wavenumbers,intensity"),
    read=read,
)
