"""B&W Tek's text files: settings, then a row for each detector pixel with several axes and stages of the signal."""

import itertools
import re

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Unreadable, spectral_axis
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.tables.dialect import Dialect, find_dialect

_HEADING = re.compile(
    r'\W*(Pixel|Wavelength|Wavenumber|Raman Shift)"?([;,\t]).*(Dark Subtracted|Raw data) #\d', re.IGNORECASE
)
_AXES = {"raman shift": "1/cm", "wavelength": "nm", "wavenumber": "1/cm"}  # in order of preference
_MOST_SETTINGS = 300


def read(file: SourceFile) -> Acquisition:
    lines = [line for line in itertools.islice(file.lines(), MOST_CHANNELS) if line.strip(' \t,;"')]
    start, heading = next((k, match) for k, line in enumerate(lines) if (match := _HEADING.match(line)))
    cells = Dialect(heading[2]).cells
    labels, rows = [label.lower() for label in cells(lines[start])], [cells(line) for line in lines[start + 1 :]]
    separator = {";": "semicolon", ",": "comma", "\t": "tab"}[heading[2]]
    dialect = find_dialect(lines[start:], file.options.model_copy(update={"separator": separator}))

    def column(label: str) -> np.ndarray:
        place = labels.index(label)
        values = [dialect.number(row[place]) if place < len(row) else None for row in rows]
        if None in values:
            raise Unreadable(
                f"row {values.index(None) + 1} of its table has no number under {label!r}. Is it truncated?"
            )
        return np.array(values, float)

    wanted = [file.options.dataset.lower()] if file.options.dataset else ["dark subtracted #", "raw data #"]
    signals = next(filter(None, ([label for label in labels if label.startswith(name)] for name in wanted)), None)
    if not signals:
        raise Unreadable(f"it has no column {wanted[0]!r}; it has {', '.join(filter(None, labels))}")
    values = np.array([column(label) for label in signals])
    metadata = {row[0]: row[1] for row in map(cells, lines[:start]) if len(row) > 1 and row[1]}
    metadata |= {"format": "B&W Tek text", "signal": signals[0]} | signal_of(
        signals[0].partition("#")[0].replace("%tr", "%t")
    )
    for label in (label for label in _AXES if label in labels):
        calibrated = np.isfinite(axis := column(label))  # the pixels at the detector's ends have no position
        if calibrated.sum() > 1 and np.ptp(axis[calibrated]):
            coordinates = spectral_axis(axis[calibrated], _AXES[label])
            return Acquisition(values[:, calibrated], ("sample", "spectral"), coordinates, metadata)
    return Acquisition(values, ("sample", "spectral"), {}, metadata)


READER = Reader(
    name="B&W Tek text",
    endings=(),
    reads="The dark-subtracted signal against Raman shift. `--dataset` picks another column",
    recognises=lambda file: any(_HEADING.match(line[:1000]) for line in itertools.islice(file.lines(), _MOST_SETTINGS)),
    read=read,
)
