"""The acquisitions of an archive, each with the place of its result."""

import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from specloom.declarations import registry
from specloom.declarations.preprocessing import Read
from specloom.errors import InputError, SpecloomError
from specloom.storage.arrays.groups import Record
from specloom.storage.files.at_once import at_once
from specloom.storage.files.identity import identity
from specloom.storage.files.listing import Listing
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.files.text import readable
from specloom.storage.formats import entries_of
from specloom.storage.results.archive import JOINT, JOINT_SAMPLE, Archive, Item
from specloom.storage.results.notes import is_note, may_be_note
from specloom.storage.results.ownership import Whereabouts
from specloom.storage.results.result import Result
from specloom.storage.results.walking import Walk, endings

Files = Callable[[Location], Iterable[tuple[str, int, str]]]
_GAP = 10  # names that may be free before a source's own result, since users delete results


@dataclass(frozen=True)
class Survey:
    items: list[Item]
    passed_over: dict[str, str]  # the reason for each name


def survey(
    archive: Archive,
    whereabouts: Whereabouts,
    known: Mapping[str, Item] | None = None,
    only: str | None = None,
    listing: Listing | None = None,
) -> Survey:
    """Every acquisition, or the one named `only`.

    Those in `known` keep their results and are not opened. With a `listing`, no folder is asked what it holds.
    """
    placed: dict[Location, list[Item]] = {}
    for item in (known or {}).values():
        placed.setdefault(item.source, []).append(item)
    children, files = (listing.children, listing.files) if listing else (Location.children, Location.files)
    with naming_faults("list", archive.root):
        names = (walk := Walk(archive, children, placed, only)).names()
        fresh = [name for name in names if archive.root / name not in placed]
        unplaced = at_once(lambda name: _items_in(archive, name, files), fresh, archive.root.is_s3)
        places = _Places(archive, whereabouts, [item for items in placed.values() for item in items])
        owning, new = places.with_own(_told_apart([item for items in unplaced for item in items]))
        notes = at_once(lambda item: _is_note(item, files), new, archive.root.is_s3)
    for item in (*owning, *places.with_new([item for item, is_one in zip(new, notes) if not is_one], owning)):
        placed.setdefault(item.source, []).append(item)
    items = [item for name in names for item in placed.get(archive.root / name, ())]
    passed_over = walk.passed_over | {
        item.name: "notes or a picture, with no spectra" for item, is_one in zip(new, notes) if is_one
    }
    return Survey(
        [item for item in items if only in (None, item.name) or item.source == archive.root / (only or "")],
        {readable(name): passed_over[name] for name in sorted(passed_over)},
    )


def may_be_project(name: str) -> bool:
    return any(name.lower().endswith(reader.endings) for reader in registry.readers().values() if reader.entries)


def _items_in(archive: Archive, name: str, files: Files) -> list[Item]:
    """One, or one for each entry of a project. Their results are still to be placed."""
    source, name, entries = archive.root / name, readable(name), []
    if archive.splits_projects and may_be_project(name):
        with suppress(SpecloomError):  # damaged, or still arriving: let it fail alone
            entries = _entry_names(source, identity([source], files))
    if len(entries) < 2:
        return [Item(name, source, archive.output)]
    stems = [re.sub(r"[^\w .()+=-]", "_", entry)[:100].strip(". ") or "_" for entry in entries]
    counts, items = Counter(stem.casefold() for stem in stems), []
    for entry, stem in zip(entries, stems):
        mark = f"-{hashlib.sha256(entry.encode(errors='replace')).hexdigest()[:8]}" * (counts[stem.casefold()] > 1)
        items.append(Item(f"{name}/{stem}{mark}", source, archive.output, entry))
    return items


@lru_cache(2**14)  # a watcher asks at every look
def _entry_names(source: Location, _identity: str) -> list[str]:
    return [entry.name for entry in entries_of(source, Read())]


def _told_apart(items: list[Item]) -> list[Item]:
    """One name may be there in two encodings."""
    counts = Counter(item.name for item in items)
    is_twin = (counts[item.name] > 1 and readable(str(item.source)) != str(item.source) for item in items)
    return [replace(item, name=f"{item.name} (Windows)") if twin else item for item, twin in zip(items, is_twin)]


def _is_note(item: Item, files: Files) -> bool:
    try:
        facts = files(item.source) if may_be_note(item.name) else ()
        return any(is_note(item.source, size, version) for _, size, version in facts)
    except PermissionError:  # it fails alone
        return False


class _Places:
    def __init__(self, archive: Archive, whereabouts: Whereabouts, placed: list[Item]) -> None:
        self.output, self.whereabouts, self.is_distant = archive.output, whereabouts, archive.is_distant
        self.placed = {item.result for item in placed}
        self.there: set[Location] = set()

    def with_own(self, items: list[Item]) -> tuple[list[Item], list[Item]]:
        """Those that have a result already, and the others."""
        folders = list({next(self._candidates(item)).parent for item in items})
        for folder, names in zip(folders, at_once(Location.names, folders, self.is_distant)):
            self.there.update(folder / name for name in names)
        owning, new = [], []
        for item, own in zip(items, at_once(self._own_result, items, self.is_distant)):
            if own is None or own in self.placed:
                new.append(item)
            else:
                owning.append(replace(item, result=own))
                self.placed.add(own)
        return owning, new

    def with_new(self, items: list[Item], others: list[Item]) -> Iterator[Item]:
        """Each gets the first of its names that is free, and none gets a short name that two would share."""
        # Without regard to case, since some file systems have none.
        taken = {str(place).casefold() for place in (*self.placed, self.output / JOINT, self.output / JOINT_SAMPLE)}
        wishes = Counter(str(next(self._candidates(item))).casefold() for item in (*items, *others))
        for item in items:
            is_shared = wishes[str(next(self._candidates(item))).casefold()] > 1
            free = (p for p in itertools.islice(self._candidates(item), is_shared, None) if self._record(p) is None)
            place = next(place for place in free if str(place).casefold() not in taken)
            taken.add(str(place).casefold())
            yield replace(item, result=place)

    def _candidates(self, item: Item) -> Iterator[Location]:
        """In order of preference: `a/b.ext` gives `a/b.zarr`, `a/b.ext.zarr`, `a/b.ext.2.zarr` and so on."""
        name = "/".join(filter(None, item.name.split("/")))
        stems = [name] if item.entry is not None else dict.fromkeys([endings().sub("", name), name])
        numbered = (f"{name}.{number}" for number in itertools.count(2))
        return (self.output / f"{stem}.zarr" for stem in itertools.chain(stems, numbered))

    def _own_result(self, item: Item) -> Location | None:
        namesakes: dict[Location, Record] = {}
        free = 0
        for place in self._candidates(item):
            if (free := 0 if place in self.there else free + 1) > _GAP:
                break
            record = self._record(place)
            if record and record["source"]["path"].rpartition("/")[2] == item.source.name:
                entry = record["requested"].get("read", {}).get("dataset")
                namesakes |= {place: record} if item.entry in (None, entry) else {}
        return self.whereabouts.own_result(item.source, namesakes)

    def _record(self, place: Location) -> Record | None:
        try:
            return Result(place).record() if place in self.there else None
        except InputError:  # of a newer format: let it fail alone
            return None
