"""Files that hold several measurements, and the choice of one."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from specloom.storage.formats.common.acquisition import Unreadable


@dataclass(frozen=True)
class Entry:
    """One measurement in a project file.

    Parameters
    ----------
    name
        By which `--dataset` picks it. No two in a file may share one.
    shape
        (y, x, spectral) or (sample, spectral).
    key
        Anything by which its reader finds it.

    Examples
    --------
    >>> print(Entry("Scan 3", (50, 60, 1024)))
    'Scan 3' (50 × 60 × 1024)
    """

    name: str
    shape: tuple[int, ...]
    key: Any = None

    def __str__(self) -> str:
        return f"{self.name!r} ({' × '.join(map(str, self.shape))})"


class SeveralEntries(Unreadable):
    """The file is sound, but does not say which of its entries is meant."""


def distinct(entries: Iterable[Entry]) -> list[Entry]:
    """Those that hold anything, with namesakes numbered from the second on."""
    seen: Counter[str] = Counter()
    named = []
    for entry in (entry for entry in entries if math.prod(entry.shape)):
        stem = name = " ".join(entry.name.split()) or "unnamed"
        while seen[name]:
            seen[stem] += 1
            name = f"{stem} ({seen[stem]})"
        seen[name] += 1
        named.append(replace(entry, name=name))
    return named


def choose_entry(entries: list[Entry], wanted: str | None) -> Entry:
    """The one that is named; or else the only one, or the only map."""
    listing = ", ".join(map(str, entries[:5])) + ", …" * (len(entries) > 5)
    if not entries:
        raise Unreadable("it holds no spectra")
    if wanted is not None:
        if chosen := [entry for entry in entries if entry.name == " ".join(wanted.split())]:
            return chosen[0]
        raise Unreadable(f"it has no entry {wanted!r}; it has {listing}")
    likely = [entry for entry in entries if len(entry.shape) == 3] or entries
    if len(likely) > 1:
        raise SeveralEntries(
            f"it holds {len(entries)} entries: {listing}. Give --dataset NAME to pick one. "
            "`specloom info` lists them, and `specloom campaign` on its folder processes each"
        )
    return likely[0]
