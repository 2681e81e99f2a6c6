"""The tables of JCAMP-DX, plain or compressed (McDonald and Wilks, Applied Spectroscopy 42, 1988, 151)."""

import re

import numpy as np

from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Unreadable

# A letter stands for a number's sign and first digit, and says if it is a value, a difference or a repeat count.
_VALUES = dict(zip("ihgfedcba@ABCDEFGHI", range(-9, 10)))
_DIFFERENCES = dict(zip("rqponmlkj%JKLMNOPQR", range(-9, 10)))
_REPEATS = dict(zip("STUVWXYZs", range(1, 10)))
_TOKEN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d+)?|[@%A-Za-s]\d*\.?\d*|[^\s,;]", re.ASCII)


def ordinates(rows: list[str], count: float) -> list[float]:
    """Of a table in the form (X++(Y..Y)), which should hold `count`."""
    values: list[float] = []
    repeated = False  # after a line that ends in a difference, the next repeats its last value as a check
    for row in rows:
        numbers, ends_in_difference = decode(row)
        if repeated and len(values) == count and len(numbers) <= 2:  # some programs close with 0, not with the check
            continue
        if repeated and not (len(numbers) > 1 and np.isclose(numbers[1], values[-1], equal_nan=True)):
            raise Unreadable(f"its data fail their check at the line {row[:30]!r}")
        values += numbers[1 + repeated :]
        repeated = ends_in_difference and bool(values)
        if len(values) > MOST_CHANNELS:
            raise Unreadable(f"it has more than {MOST_CHANNELS:,} points")
    return values


def decode(row: str) -> tuple[list[float], bool]:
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
