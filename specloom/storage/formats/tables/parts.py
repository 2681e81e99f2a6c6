"""What the readings of a table with a spectrum in each row or column share."""

from dataclasses import dataclass

import numpy as np

from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Unreadable
from specloom.storage.formats.common.raw import View
from specloom.storage.formats.tables.signals import listed
from specloom.storage.formats.tables.table import Table


@dataclass(frozen=True)
class Top:
    """Numbers along the top of a table: the spectral axis, or else a coordinate of the spectra below them."""

    values: Array
    columns: slice
    labels: list[str]  # of every column
    rows: int = 0  # how many rows of the matrix it takes up
    units: str = ""


def part(table: Table, rows: Array, columns: Array) -> View:
    """The numbers in some of a table's rows and columns, which ascend."""
    if text := sorted(set(table.texts) & set(columns.tolist())):
        raise Unreadable(f"column {text[0] + 1} holds text ({table.texts[text[0]][0][:40]!r}) among the spectra")
    numbers = table.numbers

    def compute(down: slice, across: slice) -> Array:
        wanted = rows[down], columns[across]
        spans = [slice(int(some[0]), int(some[-1]) + 1) for some in wanted]
        is_wide = 2 * (spans[1].stop - spans[1].start) > numbers.shape[1]
        values = numbers[spans[0], :][:, spans[1]] if is_wide else numbers[spans[0], spans[1]]
        for axis, (some, span) in enumerate(zip(wanted, spans)):
            values = values if len(some) == values.shape[axis] else values.take(some - span.start, axis)
        return values

    return View((len(rows), len(columns)), numbers.dtype, compute)


def describe(kind: str, labels: list[str], **roles: "str | list[int]") -> dict[str, str]:
    """Metadata that say what each row or column was taken for. `kind` is what the numbers in `roles` count."""

    def told(numbers: list[int]) -> str:
        if len(numbers) > 6 or not all(labels[k] for k in numbers):
            is_run = len(numbers) > 2 and np.ptp(numbers) == len(numbers) - 1
            which = f"{numbers[0] + 1} to {numbers[-1] + 1}" if is_run else listed([str(k + 1) for k in numbers])
            return f"{kind}{'s' * (len(numbers) > 1)} {which}"
        return ", ".join(f"{kind} {k + 1} ({labels[k][:30]})" for k in numbers)

    words = {name: role if isinstance(role, str) else told(role) for name, role in roles.items() if role}
    return {f"table: {name.replace('_', ' ')}": text for name, text in words.items()}
