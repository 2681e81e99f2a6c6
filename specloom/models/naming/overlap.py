"""Which entries of a library can be used on an axis, and on which of its channels."""

import difflib
from dataclasses import dataclass, replace

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array

_FEWEST_CHANNELS = 24
_ENOUGH, _NEARLY_ALL = 0.25, 0.9  # shares of the compared range: that an entry must cover, and that count as all of it
_LASER_LINE, _FILTER_EDGE = 60.0, 200.0  # 1/cm: an axis that starts below the first is compared from the second on


@dataclass(frozen=True)
class Entry:
    """One reference spectrum, on an ascending axis of its own."""

    name: str
    substance: str  # its class, or else its name
    axis: Array
    values: Array


@dataclass(frozen=True)
class Library:
    name: str  # for messages
    entries: list[Entry]
    units: str = ""
    skipped: tuple[str, ...] = ()  # what could not be read, and why
    technique: str = ""  # `infrared` or `Raman`, if its files say so


@dataclass(frozen=True)
class Overlap:
    """The entries that can be used, and the cube's channels on which they are compared."""

    entries: list[Entry]
    first: int
    stop: int
    spans: Array  # (entry, 2): the part of those channels that each covers
    warnings: list[str]
    is_infrared: bool = False

    @property
    def channels(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def classes(self) -> list[str]:
        return [entry.substance for entry in self.entries]

    @property
    def substances(self) -> tuple[list[str], Array]:
        """The distinct classes, and which of them each entry has."""
        numbers: dict[str, int] = {}
        owners = [numbers.setdefault(name, len(numbers)) for name in self.classes]
        return list(numbers), np.array(owners)

    def label(self, entry: int) -> str:
        name, own = self.entries[entry].substance, self.entries[entry].name
        return name if name == own else f"{name} ({own})"

    def only(self, chosen: Array) -> "Overlap":
        return replace(self, entries=[self.entries[k] for k in chosen], spans=self.spans[chosen])


def find_overlap(library: Library, axis: Array, units: str, is_cropped: bool = False, technique: str = "") -> Overlap:
    """`technique` is the data's, if it is known."""
    if technique and library.technique not in ("", technique):
        raise InputError(
            f"the library {library.name} holds {library.technique} spectra, and the data are {technique}. "
            "If the data's file is mistaken, set read.technique"
        )
    if library.units and units and library.units != units:
        raise InputError(
            f"the library {library.name} has its axis in {library.units}, and the data in {units}. "
            "read.raman_shift converts data in nm, and read.units mends a wrong label"
        )
    ends, slack = np.array([(entry.axis[0], entry.axis[-1]) for entry in library.entries]), 1e-6 * np.ptp(axis)
    start = 0 if is_cropped else _past_the_filter_edge(axis, units or library.units, float(np.median(ends[:, 0])))
    first, last = np.searchsorted(axis, ends[:, 0] - slack), np.searchsorted(axis, ends[:, 1] + slack)
    first = np.maximum(first, start)
    if not (usable := last - first >= _FEWEST_CHANNELS).any():
        raise InputError(
            f"the library {library.name} covers {np.median(ends[:, 0]):g} to {np.median(ends[:, 1]):g}, and the "
            f"data {axis[0]:g} to {axis[-1]:g}: they overlap in fewer than {_FEWEST_CHANNELS} channels"
        )
    low, high = np.quantile(first[usable], 0.2, method="lower"), np.quantile(last[usable], 0.8, method="higher")
    covered = (np.minimum(last, high) - np.maximum(first, low)) / (high - low)
    usable &= covered >= min(_ENOUGH, covered.max())
    if (is_whole := usable & (covered >= _NEARLY_ALL)).any():  # entries that lack only their ends then count as whole
        low, high = max(low, first[is_whole].max()), min(high, last[is_whole].min())
    skipped = list(library.skipped) + [
        f"{e.name}: it covers too little" for e, ok in zip(library.entries, usable) if not ok
    ]
    warnings = [f"{len(skipped)} items of the library were skipped. {'; '.join(skipped[:20])}."] if skipped else []
    if high - low < 0.7 * (len(axis) - start):
        warnings.append(f"The library covers only {axis[low]:g} to {axis[high - 1]:g}, so names rest on that part.")
    spans = np.clip(np.c_[first, last] - low, 0, high - low)
    is_infrared = "infrared" in (technique, library.technique)
    return Overlap(library.entries, int(low), int(high), spans, warnings, is_infrared).only(np.flatnonzero(usable))


def _past_the_filter_edge(axis: Array, units: str, library_start: float) -> int:
    """A Raman spectrum that reaches the laser's line shows the filter's edge, which is the instrument's own."""
    is_raman = units == "1/cm" or (not units and axis[0] < 0 and axis[-1] > 5 * _FILTER_EDGE)
    reaches_laser = min(axis[0], library_start) < _LASER_LINE and axis[-1] > 5 * _FILTER_EDGE
    return int(np.searchsorted(axis, _FILTER_EDGE)) if is_raman and reaches_laser else 0


def check_watched(overlap: Overlap, watch: tuple[str, ...]) -> None:
    names = overlap.substances[0]
    for name in watch:
        if name not in names:
            near = [entry.substance for entry in overlap.entries if entry.name == name][:1]
            near = near or difflib.get_close_matches(name, names, 1, 0.4)
            raise InputError(
                f"fingerprint.watch: the library has no {name!r}" + "".join(f"; did you mean {n!r}?" for n in near)
            )
