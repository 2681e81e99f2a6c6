"""How a text table separates its cells and writes its numbers."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from specloom.declarations.preprocessing import Read
from specloom.storage.formats.common.acquisition import Unreadable, give

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
SPREADSHEET_ERRORS = ("#n/a", "#num!", "#value!", "#div/0!", "#ref!", "#name?", "#null!")
_BLANKS = {"", "na", "n/a", "nan", "null", "none", "-", "--", "?", "<na>", *SPREADSHEET_ERRORS}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf", re.IGNORECASE | re.ASCII)
_NUMBERLIKE = re.compile(r"[-+−(]?[.,]?\d[\d.,'’\xa0\u202f]*([eE][-+−]?\d+)?|[-+]?\d{1,3}( \d{3})+([.,]\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^{mark}\d]\d*)?") for mark in ".,"}
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+−]?[.,]?\d')
_TIDY = str.maketrans({"−": "-", "\xa0": None, "\u202f": None, "'": None, "’": None})


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str = "."

    def cells(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split() if self.separator == " " else [cell.strip() for cell in line.split(self.separator)]
        try:
            line = line.strip() if self.separator == " " else line
            return [cell.strip() for cell in next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))]
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | None:
        """A cell as a number: NaN if it says "no value", and None if it is text."""
        if cell.lower() in _BLANKS:
            return float("nan")
        cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell.translate(_TIDY))
        cell, grouping = cell.translate(_TIDY), "," if self.decimal == "." else "."
        if " " in cell and _NUMBERLIKE.fullmatch(cell):
            cell = cell.replace(" ", "")
        if grouping in cell:
            if not _GROUPED[grouping].fullmatch(cell):
                return None
            cell = cell.replace(grouping, "")
        cell = cell.replace(",", ".")
        return float(cell) if len(cell) < 400 and _NUMBER.fullmatch(cell) else None


def find_dialect(lines: list[str], options: Read) -> Dialect:
    """Find the separator and decimal mark from lines near the top of a file. The last are most likely data."""
    numeric = [line for line in lines if _STARTS_WITH_NUMBER.match(line)]  # which leaves out a footer
    ending = numeric if len(numeric) >= max(8, len(lines) / 10) else lines
    tail = [line[:20_000] for line in ending[-60:]]

    def merit(separator: str) -> float:
        rows = [[cell for cell in Dialect(separator).cells(line) if cell] for line in tail]
        counts = [sum(bool(_NUMBERLIKE.fullmatch(cell)) or cell.lower() in _BLANKS for cell in row) for row in rows]
        return sum(count / len(row) for count, row in zip(counts, rows) if count >= 2)

    merits = {separator: merit(separator) for separator in SEPARATORS.values()}
    if options.separator != "auto":
        separator = SEPARATORS[options.separator]
    elif not any(merits.values()):
        if len(tail) > 2 and all(_NUMBERLIKE.fullmatch(line.strip()) for line in tail[1:]):
            raise Unreadable("it holds one column of numbers, and a spectrum needs its axis beside its intensities")
        raise Unreadable("it is in no format that Specloom reads, and holds no table of numbers")
    else:  # a tab or a semicolon in every row is no accident, whereas commas and spaces occur within cells
        sure = [s for s in "\t;|" if merits[s] >= 0.3 * max(merits.values())]
        likely = [s for s in ", " if merits[s] >= 0.95 * max(merits[","], merits[" "])]
        separator = (sure or likely)[0]
    if options.decimal != "auto":
        return Dialect(separator, "," if options.decimal == "comma" else ".")
    return Dialect(separator, _decimal_mark([c for line in lines for c in Dialect(separator).cells(line)[:2000]]))


def _decimal_mark(cells: list[str]) -> str:
    votes: Counter[str] = Counter()
    unsure = ""
    for cell in cells[-200_000:]:
        marks = [mark for mark in cell if mark in ".,"]
        if not marks or not _NUMBERLIKE.fullmatch(cell):
            continue
        if len(marks) > 1:
            if _GROUPED[marks[0]].fullmatch(cell):
                votes["," if marks[0] == "." else "."] += 1
        elif not _GROUPED[marks[0]].fullmatch(cell):
            votes[marks[0]] += 1
        elif marks[0] == ",":
            unsure = cell
    if not votes and unsure:
        raise Unreadable(f"the comma in {unsure} may mark decimals or thousands; {give('decimal', 'comma')}, or point")
    return "," if votes[","] > votes["."] else "."
