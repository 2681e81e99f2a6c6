"""One spectrum on one line of text, as a live acquisition sends it."""

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.tables.dialect import SEPARATORS, Dialect


def parse_line(line: bytes, options: Read) -> Array | str:
    """The numbers on a line, or what is wrong with it."""
    text = line.decode("utf-8-sig", "replace").strip().strip("[]").rstrip(",;")
    separator = SEPARATORS.get(options.separator) or next((mark for mark in "\t;," if mark in text), " ")
    cells = text.split() if separator == " " else text.split(separator)
    try:
        return np.array(cells, float)
    except ValueError:
        has_commas = options.decimal == "comma" or (options.decimal == "auto" and separator != "," and "." not in text)
        dialect = Dialect(separator, "," if has_commas else ".")
        values = [dialect.number(cell.strip(' "')) for cell in cells]
    return f"{cells[values.index(None)][:30]!r} is not a number" if None in values else np.array(values, float)
