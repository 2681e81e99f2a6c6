"""Excel workbooks. A sheet is read as the text table that it would be saved as."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from specloom.declarations.reader import Reader
from specloom.storage.formats import delimited
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, give
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.common.zips import open_zip, zipped_names


def read(file: SourceFile) -> Acquisition:
    import openpyxl

    open_zip(file)
    book = openpyxl.load_workbook(file.stream, read_only=True, data_only=True, keep_links=False)
    sheets, wanted = {sheet.title: sheet for sheet in book.worksheets}, file.options.dataset
    for sheet in sheets.values():
        sheet.reset_dimensions()  # many programs state them wrongly
    names = [wanted] if wanted else [name for name, sheet in sheets.items() if _holds_numbers(sheet)]
    if wanted and wanted not in sheets:
        raise Unreadable(f"it has no sheet {wanted!r}; it has {', '.join(sheets)}")
    if len(names) != 1:
        several = f"its sheets {', '.join(names)} all hold numbers; {give('dataset', 'NAME')}"
        raise Unreadable(several if names else "none of its sheets holds a table of numbers")
    options = file.options.model_copy(update={"separator": "tab", "decimal": "point"})
    found = delimited.read(_lines(sheets[names[0]]), options)
    return replace(found, metadata=found.metadata | {"format": "Excel workbook", "sheet": names[0]})


def _holds_numbers(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(values_only=True), 1500)
    counts = (sum(isinstance(cell, int | float) for cell in row) for row in rows)
    return any(total >= 16 for total in itertools.accumulate(count for count in counts if count >= 2))


def _lines(sheet: Any) -> Iterator[str]:
    width = 0
    for row in sheet.iter_rows(values_only=True):
        cells = ["" if cell is None else " ".join(str(cell).replace('"', "'").split()) for cell in row]
        width = max(width, len(cells))  # empty cells at the end of a row are not stored
        yield "\t".join(cells) + "\t" * (width - len(cells)) * any(cells)


READER = Reader(
    name="Excel",
    revision=2,
    endings=(".xlsx",),
    reads="One sheet, laid out as any text table. Formulas count by their saved values",
    recognises=lambda file: "xl/workbook.xml" in zipped_names(file),
    read=read,
)
