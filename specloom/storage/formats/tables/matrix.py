"""A small matrix of numbers with no spectra in it: a PSF, an edge scan, an axis."""

import io

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.errors import InputError
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import read_small_file
from specloom.storage.files.text import decode
from specloom.storage.formats.tables.dialect import Dialect
from specloom.storage.formats.tables.table import read_table


def read_matrix(location: Location) -> Array:
    """Finite numbers in two dimensions, from a .npy file or a text table."""
    content = read_small_file(location)
    try:
        if content.startswith(b"\x93NUMPY"):
            matrix = np.atleast_2d(np.load(io.BytesIO(content), allow_pickle=False).astype(float))
        else:
            matrix = _from_text(decode(content).splitlines())
    except (ValueError, EOFError) as error:
        raise InputError(f"cannot read {location}: {error}") from None
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"{location} must hold a table of numbers with no empty cell")
    return matrix


def _from_text(lines: list[str]) -> Array:
    column = [Dialect(",").number(line.strip()) for line in lines if line.strip()]
    if len(column) > 1 and None not in column[1:] and "," not in lines[-1]:
        return np.array([value for value in column if value is not None])[:, None]
    table = read_table(iter(lines), Read())
    if table.texts:
        raise ValueError("a column holds text")
    return table.numbers[:, :]
