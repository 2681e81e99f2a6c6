"""Going through an archive's folders: what may be an acquisition, and why the rest is passed over."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from fnmatch import fnmatch
from functools import cache

from specloom.declarations import registry
from specloom.errors import InputError, RunError, SpecloomError
from specloom.storage.arrays.groups import read_record
from specloom.storage.files.at_once import at_once
from specloom.storage.files.identity import DESKTOP_LITTER
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.formats import opus, witec_text
from specloom.storage.formats.common.white import is_reference
from specloom.storage.results.archive import STORE_MARKS, Archive

Children = list[tuple[str, bool]]  # each name, and whether it is a folder
CLOSED = "this folder cannot be read"
_NUMBERED = re.compile(r"\.[0-9]+$")


@cache
def endings() -> re.Pattern[str]:
    """Matches the longest ending that any reader claims."""
    claimed = {".zarr", *(ending for reader in registry.readers().values() for ending in reader.endings)}
    return re.compile(f"({'|'.join(map(re.escape, sorted(claimed)))})$", re.IGNORECASE)


@dataclass(frozen=True)
class Walk:
    archive: Archive
    children: Callable[[Location], Children]
    known: Collection[Location]  # places already known to be acquisitions
    only: str | None
    passed_over: dict[str, str] = field(default_factory=dict)  # the reason for each name
    seen: set[Location] = field(default_factory=set)

    def names(self) -> list[str]:
        """The candidates, in order. All folders of one depth are asked at once."""
        root, found = self.archive.root, []
        level = self.children(root)
        while level := [(name, is_folder) for name, is_folder in level if self._matters(name)]:
            insides = at_once(lambda child: self._inside(*child), level, root.is_s3)
            found += [name for (name, _), inside in zip(level, insides) if inside is None]
            level = [child for inside in insides for child in inside or ()]
        return sorted(found, key=lambda name: name.split("/"))

    def _inside(self, name: str, is_folder: bool) -> Children | None:
        """None for a candidate. Otherwise what lies in it and is still to be looked at."""
        place, last = self.archive.root / name, name.rpartition("/")[2]
        if place in (self.archive.output, *self.archive.ignore) or last in DESKTOP_LITTER:
            return []
        if last.startswith((".", "~$")):
            return self._pass_over(name, "hidden")
        if is_reference(last):
            return self._pass_over(name, "white or dark frames")
        if not is_folder and witec_text.is_companion(last):
            return self._pass_over(name, "read with its (Y-Axis) file")
        if not is_folder:
            is_spectra = endings().search(last) or place in self.known or _is_numbered_opus(place)
            return self._candidate(name) if is_spectra else self._pass_over(name, "no known format has this ending")
        try:
            # By its name alone, so that a store which is still arriving is not taken for a folder of arrays.
            inside = None if last.lower().endswith((".zarr", ".zspy")) else self.children(place)
        except RunError as error:
            if not isinstance(error.__cause__, PermissionError):  # an outage must not look like an empty folder
                raise
            return self._pass_over(name, CLOSED)
        if inside is None or STORE_MARKS & dict(inside).keys():
            is_result = place not in self.known and _is_result(place)
            return self._pass_over(name, "a Specloom result") if is_result else self._candidate(name)
        if not place.is_s3:  # links can loop
            if (real := Location.of(place.address)) in self.seen or real.contains(self.archive.root):
                return []
            self.seen.add(real)
        return [(f"{name}/{child}", is_folder) for child, is_folder in inside]

    def _candidate(self, name: str) -> Children | None:
        is_included = not self.archive.include or _matches(name, self.archive.include)
        return None if is_included and not _matches(name, self.archive.exclude) else []

    def _pass_over(self, name: str, reason: str) -> Children:
        """What the user's patterns leave out needs no mention."""
        if (self._candidate(name) is None or reason == CLOSED) and not _matches(name, self.archive.exclude):
            self.passed_over[name] = reason
        return []

    def _matters(self, name: str) -> bool:
        """When one acquisition is sought: whether this is a folder above it, or a rival for the name of its result."""
        if self.only is None or f"{self.only}/".startswith(f"{name}/"):
            return True
        return endings().sub("", name).casefold() == endings().sub("", self.only).casefold()


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(name, pattern) or fnmatch(name.rpartition("/")[2], pattern) for pattern in patterns)


def _is_numbered_opus(file: Location) -> bool:
    """OPUS numbers its files without limit. Backups and split archives end in numbers too."""
    if not _NUMBERED.search(file.name):
        return False
    try:
        with naming_faults("read", file):
            return file.read(0, len(opus.START)) == opus.START
    except SpecloomError:  # an empty object has no such range. Anything else is to fail alone, and say why
        return not file.is_s3 or any(size for _, size, _ in file.files())


def _is_result(place: Location) -> bool:
    try:
        return (read_record(place) or {}).get("kind") == "result"
    except InputError:  # of a newer format: let it fail alone
        return False
    except RunError as error:
        if not isinstance(error.__cause__, PermissionError):
            raise
        return False
