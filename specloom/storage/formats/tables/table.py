"""A text table as a matrix of numbers, with the lines above it. What the matrix means is decided elsewhere."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Unreadable, give
from specloom.storage.formats.common.labels import coordinate_name, is_spectral, is_worded
from specloom.storage.formats.common.raw import RawArray, Spool
from specloom.storage.formats.tables.dialect import SPREADSHEET_ERRORS, Dialect, find_dialect

Line = tuple[int, str]

FEWEST_CHANNELS = 8  # along the top, for their headings alone to show an axis
_TOP_LINES, _TOP_CHARACTERS, _BATCH_CHARACTERS = 3000, 2**20, 2**21
_SETTING = re.compile(r"[#\s]*([^=:\t]{1,80}?)\s*[=:]\s*(.*)")
_FOOTER = re.compile(r'"?(\[|[^\W\d])')  # settings below the numbers start with a word, whatever follows it


@dataclass
class Table:
    dialect: Dialect
    numbers: RawArray  # (row, column); a text column holds indices into its `texts`
    headers: list[list[str]]  # the rows just above the numbers, cut to the same columns
    texts: dict[int, list[str]] = field(default_factory=dict)
    metadata: dict[str, str] = field(default_factory=dict)

    def column(self, column: int) -> Array:
        count, width = self.numbers.shape
        step = max(2**20 // width, 1)
        values = np.concatenate(
            [self.numbers[start : start + step, :][:, column].copy() for start in range(0, count, step)]
        )
        return self.decoded(column, values)

    def decoded(self, column: int, values: Array) -> Array:
        return np.array(self.texts[column])[values.astype(int)] if column in self.texts else values


def read_table(text: Iterator[str], options: Read) -> Table:
    lines = ((number, line) for number, line in enumerate(text, 1) if line.strip(' \t,;|"\xa0\x1a'))
    top = _take(lines, _TOP_CHARACTERS, least=12, most=_TOP_LINES)
    content = [line for _, line in top if not _is_comment(line)]
    if not content:
        raise Unreadable("it holds no table of numbers" if top else "it is empty")
    dialect = find_dialect(content, options)
    rows = [dialect.cells(line) for _, line in top]
    values = [[dialect.number(cell) for cell in row] for row in rows]
    start, columns, text_columns = _find_body(top, rows, values)
    fit = partial(_fit_header, columns=columns, width=len(rows[start]), dialect=dialect)

    first_header = start
    while first_header and start - first_header < 4 and fit(rows[first_header - 1]):
        first_header -= 1
    headers = [fit(row) for row in rows[first_header:start]]
    parser = _Parser(dialect, columns, {column: {} for column in text_columns})
    spool, body = Spool(len(columns)), itertools.chain(top[start:], lines)
    while batch := _take(body, _BATCH_CHARACTERS):
        spool.add(parser.parse(batch))
    texts = {columns.index(column): list(codes) for column, codes in parser.codes.items()}
    return Table(dialect, spool.array(), headers, texts, _settings([line for _, line in top[:start]], dialect))


def _take(lines: Iterator[Line], characters: int, least: int = 1, most: int = 2**30) -> list[Line]:
    taken = []
    for line in lines:
        taken.append(line)
        characters -= len(line[1])
        if len(taken) >= most or (characters <= 0 and len(taken) >= least):
            break
    return taken


def _is_comment(line: str) -> bool:
    start = line.lstrip(' "')[:8].lower()
    return start.startswith(("#", "//", "%")) and not start.startswith(SPREADSHEET_ERRORS)


def _find_body(
    top: list[Line], rows: list[list[str]], values: list[list[float | None]]
) -> tuple[int, list[int], set[int]]:
    """The first row of data, the columns that hold anything, and those of them that hold text."""
    counts = [
        0 if _is_comment(line) else sum(v is not None and v == v for v in row) for (_, line), row in zip(top, values)
    ]
    numeric = [k for k, count in enumerate(counts) if count >= 2]
    if not numeric:
        raise Unreadable("it holds no table of numbers")
    late = numeric[len(numeric) // 2 :]
    width = max(Counter(len(rows[k]) for k in late).items(), key=lambda pair: pair[::-1])[0]
    late = [k for k in late if len(rows[k]) == width]
    text = {c for c in range(width) if 2 * sum(values[k][c] is None for k in late) > len(late)}
    remarks = _remarks([pair for pair in zip(rows, values) if len(pair[0]) == width]) - text
    text |= remarks
    lead = next((c for c in range(width) if all(rows[k][c] for k in late)), 0)

    def is_data(k: int) -> bool:
        used = max((c + 1 for c, cell in enumerate(rows[late[-1]]) if cell), default=width)
        fits = len(rows[k]) >= used and bool(rows[k][lead])
        return fits and all(value is not None or c in text for c, value in enumerate(values[k]))

    start = next((k for k in numeric if is_data(k)), late[0])
    # A row of bare numbers above the names of the columns, such as a count or a date, is not the data.
    names = [k for k in range(start, min(start + 5, late[0])) if not counts[k] and not _is_comment(top[k][1])]
    names = [k for k in names if sum(value is None for value in values[k]) == width]
    start = next((k for k in numeric if k > names[-1] and is_data(k)), start) if names else start
    if start and _is_damaged_data(rows[:start], values[:start], width, text) and not _is_comment(top[start - 1][1]):
        start -= 1
    for c in text - remarks:
        if all(re.fullmatch(r"[-+]?\d+[.,]\d+", rows[k][c]) for k in late if values[k][c] is None):
            raise Unreadable(
                f"column {c + 1} has another decimal mark ({rows[late[-1]][c]}) than the rest of the table"
            )
    above = rows[start - 1] if start and len(rows[start - 1]) >= width and counts[start - 1] >= 2 else []
    body = [above, *(rows[k] for k in numeric if k >= start)]
    columns = sorted({c for row in body for c, cell in enumerate(row[:width]) if cell})
    return start, columns, text


def _remarks(lines: list[tuple[list[str], list[float | None]]]) -> set[int]:
    """The columns of labels that hold some text or none yet, such as remarks, or codes that are mostly numbers.

    They have names of their own, beside many columns that are all headed alike, as `400` or `X400`.
    """
    header, _ = lines[top := next((k for k, (row, _) in enumerate(lines) if 2 * row.count("") < len(row)), 0)]
    forms, body = [re.sub(r"-?\d[\d.,]*", "0", cell) for cell in header], lines[top + 1 :]
    usual, count = Counter(forms).most_common(1)[0]
    if "0" not in usual or count < max(FEWEST_CHANNELS, len(header) / 2):
        return set()
    return {
        c
        for c, cell in enumerate(header)
        if forms[c] not in (usual, "")
        and not (is_spectral(cell) or coordinate_name(cell) in ("x", "y", "z", "time"))
        and (any(values[c] is None for _, values in body) or not any(row[c] for row, _ in body))
    }


def _is_damaged_data(rows: list[list[str]], values: list[list[float | None]], width: int, text: set[int]) -> bool:
    """Whether the last of these rows, which does not parse, is the first row of data rather than a header."""
    faults = [cell for c, (cell, value) in enumerate(zip(rows[-1], values[-1])) if value is None and c not in text]
    if (
        len(rows[-1]) != width
        or len(faults) > 1
        or not any(value is not None and value == value for value in values[-1])
    ):
        return False
    under_names = len(rows) > 1 and len(rows[-2]) == width and all(value is None for value in values[-2])
    if not faults:
        return under_names
    is_heading = width > FEWEST_CHANNELS and is_worded(faults[0]) and not under_names
    return bool(re.search(r"\d[.,]\d|\d{3}", faults[0])) and not is_heading


def _fit_header(row: list[str], columns: list[int], width: int, dialect: Dialect) -> list[str]:
    """The cells of `row` that stand above `columns`, or nothing if it is no header."""
    named = [cell for cell in row if cell]
    if row and row[0].startswith("#") and ("=" in row[0] or (len(named) > len(columns) and row[0] != "#")):
        return []
    if len(named) == len(columns) + 1 and named[0] == "#":
        return named[1:]
    above = [row[column] if column < len(row) else "" for column in columns]
    # Names belong to columns by position. Only a header with more or fewer cells than the rows is lined up by count.
    lines_up = columns[-1] < len(row) and (len(row) == width or not any(row[columns[-1] + 1 :]))
    is_named = 2 * sum(map(bool, above)) >= len(columns)
    if lines_up and is_named and (len(row) == width or len(named) != len(columns)):
        return above
    if len(named) == len(columns):
        return named
    if len(columns) > 8 and [cell.lower() for cell in named] in (["x", "y"], ["y", "x"], ["x", "y", "z"]):
        return above  # only the positions are named
    if len(columns) > 8 and 0 < len(columns) - len(named) <= 3:  # nothing stands above the coordinates
        numbers = all(dialect.number(cell) is not None for cell in named)
        return [""] * (len(columns) - len(named)) + named if numbers else []
    return []


def _settings(lines: list[str], dialect: Dialect) -> dict[str, str]:
    """From lines such as `Laser = 532` and `Laser,532`."""

    def setting(line: str) -> tuple[str, str] | None:
        if match := _SETTING.fullmatch(line.strip('"')):
            return match[1], match[2].strip(f' \t"{dialect.separator}')
        cells = [cell for cell in dialect.cells(line) if cell]
        is_pair = len(cells) == 2 and dialect.separator != " " and cells[0][0].isalpha() and not is_spectral(cells[0])
        return (cells[0][:80], cells[1]) if is_pair else None

    return dict(itertools.islice(filter(None, (setting(line) for line in lines if len(line) < 2000)), 500))


@dataclass
class _Parser:
    dialect: Dialect
    columns: list[int]
    codes: dict[int, dict[str, int]]
    stray: Line | None = None  # a line of text, which is harmless only if no numbers follow it

    def parse(self, batch: list[Line]) -> Array:
        if not self.codes and not self.stray and (quick := self._parse_plain([line for _, line in batch])) is not None:
            return quick
        rows = [self._parse_line(number, line) for number, line in batch if not _is_comment(line)]
        return np.array([row for row in rows if row], float)

    def _parse_plain(self, lines: list[str]) -> Array | None:
        """NumPy's parser is ten times as fast, and takes nearly every batch."""
        separator = self.dialect.separator
        if self.dialect.decimal == ",":
            if separator == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        lines = [line.rstrip(f" {separator}").replace("NA", "nan") for line in lines]
        try:
            with warnings.catch_warnings(action="ignore"):
                numbers = np.loadtxt(lines, delimiter=separator.strip(" ") or None, comments=None, ndmin=2)
        except ValueError:
            return None
        return numbers if numbers.shape[1] == len(self.columns) == self.columns[-1] + 1 else None

    def _parse_line(self, number: int, line: str) -> list[float]:
        cells = self.dialect.cells(line)
        values = [self.dialect.number(cell) for cell in cells]
        is_setting = values[0] is None and 0 not in self.codes and _FOOTER.match(line)
        is_last_row = len(cells) == self.columns[-1] + 1 > 2 and None not in values[1:] and not self.stray
        if (is_setting and not (is_last_row and not re.search("[=:]", cells[0]))) or (
            not any(value is not None and value == value for value in values) and None in values
        ):
            self.stray = self.stray or (number, line)
            return []
        if self.stray:
            if len(cells) <= self.columns[-1] or any(values[c] is None for c in self.columns if c not in self.codes):
                return []  # no row of data, so more of the footer
            number, line = self.stray
            raise Unreadable(f"line {number}, column 1: {line[:40]!r} is text in the midst of the numbers")
        if len(cells) <= self.columns[-1]:
            raise Unreadable(f"line {number} has {len(cells)} of {self.columns[-1] + 1} cells. Is the file truncated?")
        if sum(map(bool, cells)) > sum(bool(cells[column]) for column in self.columns):
            raise Unreadable(
                f"line {number} has too many cells. If the separator is mistaken, {give('separator', 'tab')}"
            )
        row: list[float] = []
        for column in self.columns:
            if column in self.codes:
                row.append(self.codes[column].setdefault(cells[column], len(self.codes[column])))
            elif (value := values[column]) is None:
                raise Unreadable(f"line {number}, column {column + 1}: {cells[column][:40]!r} is not a number")
            else:
                row.append(value)
        return row
