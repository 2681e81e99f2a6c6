"""Agilent's handheld FTIR: a number on each line. Of the six in the header, three are the count and the axis's ends."""

import itertools

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Unreadable, spectral_axis
from specloom.storage.formats.common.source_file import SourceFile

_HEADER = 6


def read(file: SourceFile) -> Acquisition:
    lines = itertools.islice(filter(str.strip, file.lines()), MOST_CHANNELS + _HEADER)
    try:
        numbers = np.array([line.replace(",", ".") for line in lines], float)
    except ValueError:
        raise Unreadable("it has a line that is not one number") from None
    values = numbers[_HEADER:]
    if len(values) != numbers[0] or not len(values):
        raise Unreadable(f"its header calls for {numbers[0]:g} values, and there are {len(values)}. Is it truncated?")
    axis = spectral_axis(np.linspace(numbers[1], numbers[2], len(values)), "1/cm")
    return Acquisition(values[None], ("sample", "spectral"), axis, {"format": "Agilent ASP", "technique": "infrared"})


READER = Reader(
    name="Agilent handheld",
    endings=(".asp",),
    reads="One infrared spectrum",
    recognises=lambda file: file.name.lower().endswith(".asp") and b"".join(file.start.split()[:1]).isdigit(),
    read=read,
)
