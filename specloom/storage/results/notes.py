"""Telling a logbook or a picture from spectra with the same ending. Its content decides, and not its name."""

import itertools
import re
from collections.abc import Iterable
from contextlib import ExitStack
from functools import lru_cache

from specloom.declarations.preprocessing import Read
from specloom.errors import InputError, RunError
from specloom.storage.files.distant import remembered
from specloom.storage.files.location import Location
from specloom.storage.formats import naming_file, open_acquisition, tiff
from specloom.storage.formats.common.source_file import SourceFile

_TEXT, _WORKBOOK = (".txt", ".csv", ".tsv", ".asc"), ".xlsx"
_PICTURES = tiff.READER.endings
_LARGEST = 2**22  # bytes. Nobody types more
_END_BYTES, _ROWS = 2**14, 200  # that are looked at. An instrument's header comes first, so text is judged by its end
_FEWEST_CHANNELS = 16  # a table of words has fewer columns of numbers
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|nan?", re.IGNORECASE)


def may_be_note(name: str) -> bool:
    return name.lower().endswith((*_TEXT, _WORKBOOK, *_PICTURES))


@lru_cache(2**14)  # a watcher asks at every look
def is_note(file: Location, size: int, _version: str) -> bool:
    """Whether it is mostly words, and holds no spectra. A table of numbers that cannot be read is a failure."""
    if file.name.lower().endswith(_PICTURES):
        return _is_picture(file)
    if not 0 < size <= _LARGEST:
        return False
    with remembered(file, fetch=None):
        try:
            with naming_file(file):
                words = _cells(file) if file.name.lower().endswith(_WORKBOOK) else _last_words(file, size)
                numbers = [bool(_NUMBER.fullmatch(word)) for word in words if word]
        except (InputError, RunError):
            return False
        return sum(numbers) < len(numbers) / 2 and not _holds_spectra(file)


def _is_picture(file: Location) -> bool:
    try:
        with ExitStack() as stack, naming_file(file):
            return not tiff.has_wavelengths(SourceFile(file, Read(), stack))
    except InputError:  # most likely a picture too, and nothing says otherwise
        return True
    except RunError:
        return False


def _last_words(file: Location, size: int) -> Iterable[str]:
    text = file.read(max(size - _END_BYTES, 0), size).replace(b"\0", b"").decode("latin-1")  # UTF-16 has those
    return re.split(r'[\s,;"]+', text)


def _cells(file: Location) -> Iterable[str]:
    import openpyxl

    with file.open() as stream:
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False).worksheets
        rows = (row for sheet in sheets for row in itertools.islice(sheet.iter_rows(values_only=True), _ROWS))
        return [str(cell) for row in rows for cell in row if cell is not None]


def _holds_spectra(file: Location) -> bool:
    try:
        with open_acquisition(file, Read()) as found:
            return found.sizes["spectral"] >= _FEWEST_CHANNELS
    except InputError:
        return False
