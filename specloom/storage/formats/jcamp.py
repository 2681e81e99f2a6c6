"""JCAMP-DX spectra, plain or compressed (McDonald and Wilks, Applied Spectroscopy 42, 1988, 151)."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Spectrum, Unreadable
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.resampling import series_of
from specloom.storage.formats.common.source_file import SourceFile

# A letter stands for a number's sign and first digit, and says if it is a value, a difference or a repeat count.
_VALUES = dict(zip("ihgfedcba@ABCDEFGHI", range(-9, 10)))
_DIFFERENCES = dict(zip("rqponmlkj%JKLMNOPQR", range(-9, 10)))
_REPEATS = dict(zip("STUVWXYZs", range(1, 10)))
_TOKEN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d+)?|[@%A-Za-s]\d*\.?\d*|[^\s,;]", re.ASCII)


def read(lines: Iterator[str]) -> Acquisition:
    metadata: dict[str, str] = {}

    def spectra() -> Iterator[Spectrum]:
        for labels in _blocks(lines):
            if "NTUPLES" in labels:
                raise Unreadable("it holds NTUPLES, which Specloom does not read. Export the spectra as XYDATA")
            if "XYDATA" in labels or "XYPOINTS" in labels:
                if not metadata:
                    metadata.update({key.lower(): " ".join(text) for key, text in labels.items() if len(text) < 4})
                yield _spectrum(labels)

    found = series_of(spectra())
    named = {"substance": metadata["title"]} if "title" in metadata else {}
    return replace(found, metadata={"format": "JCAMP-DX"} | metadata | named)


def _blocks(lines: Iterator[str]) -> Iterator[dict[str, list[str]]]:
    labels: dict[str, list[str]] = {}
    current: list[str] = []
    for line in lines:
        line = line.partition("$$")[0].strip()
        if line.startswith("##"):
            label, _, text = line[2:].partition("=")
            label, current = re.sub(r"[ \-/_]", "", label).upper(), [text.strip()]
            if label == "END":
                yield labels
            labels = {} if label == "END" else labels | {label: current}
        elif line:
            current.append(line)
    if labels:
        raise Unreadable("it is truncated: it does not close with ##END=. Copy it again")


def _spectrum(labels: dict[str, list[str]]) -> Spectrum:
    def number(label: str, default: float | None = None) -> float:
        try:
            return default if label not in labels and default is not None else float(labels[label][0].replace(",", "."))
        except (KeyError, ValueError):
            raise Unreadable(f"##{label} is missing, or is not a number") from None

    form, *rows = labels.get("XYDATA") or labels["XYPOINTS"]
    if "++" in form:
        values = np.array(_ordinates(rows))
        axis = np.linspace(number("FIRSTX"), number("LASTX"), len(values))
    else:
        pairs = [value for row in rows for value in _decode(row)[0]]
        axis, values = np.array(pairs[:-1:2]) * number("XFACTOR", 1), np.array(pairs[1::2])
    if len(values) != number("NPOINTS", len(values)):
        raise Unreadable(f"it holds {len(values)} points, and ##NPOINTS says {number('NPOINTS'):.0f}")
    units = standard_units(labels.get("XUNITS", [""])[0])
    return Spectrum(labels.get("TITLE", [""])[0], axis, values * number("YFACTOR", 1), units)


def _ordinates(rows: list[str]) -> list[float]:
    values: list[float] = []
    repeated = False  # after a line that ends in a difference, the next repeats its last value as a check
    for row in rows:
        numbers, ends_in_difference = _decode(row)
        if repeated and not (len(numbers) > 1 and np.isclose(numbers[1], values[-1], equal_nan=True)):
            raise Unreadable(f"its data fail their check at the line {row[:30]!r}")
        values += numbers[1 + repeated :]
        repeated = ends_in_difference and bool(values)
        if len(values) > MOST_CHANNELS:
            raise Unreadable(f"it has more than {MOST_CHANNELS:,} points")
    return values


def _decode(row: str) -> tuple[list[float], bool]:
    numbers: list[float] = []
    difference = None
    for token in _TOKEN.findall(row):
        head, rest = token[0], token[1:]
        if head in _REPEATS and numbers and "." not in rest and len(rest) < 6 and len(numbers) <= MOST_CHANNELS:
            for _ in range(int(f"{_REPEATS[head]}{rest}") - 1):
                numbers.append(numbers[-1] + (difference or 0))
        elif head in _DIFFERENCES and numbers:
            difference = float(f"{_DIFFERENCES[head]}{rest}")
            numbers.append(numbers[-1] + difference)
        else:
            try:
                numbers.append(float(f"{_VALUES[head]}{rest}" if head in _VALUES else token.replace("?", "nan")))
            except ValueError:
                raise Unreadable(f"the line {row[:30]!r} is not JCAMP-DX data") from None
            difference = None
    return numbers, difference is not None


def _recognises(file: SourceFile) -> bool:
    return any(line.upper().replace(" ", "").startswith("##JCAMP") for line in itertools.islice(file.lines(), 5))


READER = Reader(
    name="JCAMP-DX",
    endings=(".jdx", ".dx"),
    reads="`XYDATA`, plain or compressed, and `XYPOINTS`. Not `NTUPLES` or peak tables",
    recognises=_recognises,
    read=lambda file: read(file.lines()),
)
