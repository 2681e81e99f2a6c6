"""Finding the acquisitions under a folder or an S3 prefix, and where the result of each goes."""

import hashlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatch
from functools import cache, lru_cache

from specloom.declarations import registry
from specloom.declarations.preprocessing import Read
from specloom.errors import InputError, SpecloomError
from specloom.recipe import Recipe, make_recipe
from specloom.storage.arrays.groups import read_record
from specloom.storage.files.identity import identity
from specloom.storage.files.listing import Listing
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.formats import entries_of, files_of
from specloom.storage.results.result import Result

JOINT, JOINT_SAMPLE = "_joint.zarr", "_joint-sample.zarr"  # among the results

_NOTES = re.compile(r"(readme|licen[cs]e|notes?)\b|~\$", re.IGNORECASE)
_MOST_NAMESAKES = 10  # names under which a source's own result is looked for
_STORE_MARKS = {"zarr.json", ".zgroup", ".zarray"}


@dataclass(frozen=True)
class Archive:
    root: Location
    output: Location
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    ignore: tuple[Location, ...] = ()  # inputs of the recipe, such as a library
    splits_projects: bool = True  # into an acquisition for each entry; not if the recipe picks one

    def check(self) -> None:
        for place in (self.root, self.output):
            place.check_reachable()
        if self.root.is_file():
            raise InputError(f"{self.root} is not a folder. For one file, use `specloom run`")
        if not (self.root.is_s3 or self.root.exists()):
            raise InputError(f"{self.root} is not a folder")
        if _STORE_MARKS & set(self.root.names()):
            raise InputError(f"{self.root} is one store, not an archive of them. Use `specloom run`")
        if self.output.is_file() or self.output.contains(self.root):
            raise InputError(f"the results cannot go to {self.output}. Choose a folder of their own")


@dataclass(frozen=True)
class Item:
    name: str  # relative to the archive
    source: Location
    result: Location
    entry: str | None = None  # of a project file

    def recipe(self, recipe: Recipe) -> Recipe:
        return recipe if self.entry is None else make_recipe(recipe.model_dump(), {"read.dataset": self.entry})


def find_items(
    archive: Archive, known: Mapping[str, Item] | None = None, only: str | None = None, listing: Listing | None = None
) -> list[Item]:
    """Every acquisition, or the one named `only`, with the place of its result.

    Those in `known` keep their results and are not opened. With a `listing`, no folder is asked what it holds.
    """
    by_source: dict[Location, list[Item]] = {}
    for item in (known or {}).values():
        by_source.setdefault(item.source, []).append(item)
    search = _Search(archive, listing.children if listing else Location.children, set(by_source), only)
    with naming_faults("list", archive.root):
        names = [
            name
            for name in search.walk("")
            if (not archive.include or _matches(name, archive.include)) and not _matches(name, archive.exclude)
        ]
    placed = {name: by_source.get(archive.root / name) or _project_items(archive, name) for name in names}
    taken = [item.result for items in placed.values() for item in items]
    results = _assign_results(archive.output, [name for name in names if not placed[name]], taken)
    items = [item for name in names for item in placed[name] or [Item(name, archive.root / name, results[name])]]
    return [item for item in items if only in (None, item.name) or item.source == archive.root / (only or "")]


def may_be_project(name: str) -> bool:
    return any(name.lower().endswith(reader.endings) for reader in registry.readers().values() if reader.entries)


def _project_items(archive: Archive, name: str) -> list[Item]:
    """One for each entry, with its result in a folder named as the file. None for a file of one measurement."""
    if not (archive.splits_projects and may_be_project(name)):
        return []
    source = archive.root / name
    try:
        entries = _entry_names(source, identity([source]))
    except SpecloomError:  # damaged, or still arriving: let it fail alone
        return []
    stems = [re.sub(r"[^\w .()+=-]", "_", entry)[:100].strip(". ") or "_" for entry in entries]
    counts, items = Counter(stem.casefold() for stem in stems), []
    for entry, stem in zip(entries, stems):
        mark = f"-{hashlib.sha256(entry.encode(errors='replace')).hexdigest()[:8]}" * (counts[stem.casefold()] > 1)
        items.append(Item(f"{name}/{stem}{mark}", source, archive.output / f"{name}/{stem}{mark}.zarr", entry))
    return items if len(items) > 1 else []


@lru_cache(2**14)  # a watcher asks at every look
def _entry_names(source: Location, _identity: str) -> list[str]:
    return [entry.name for entry in entries_of(source, Read())]


def identity_of(source: Location) -> str:
    return identity(files_of(source))


def size_of(source: Location) -> int:
    with naming_faults("list", source):
        return sum(size for file in files_of(source) for _, size, _ in file.files())


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(name, pattern) or fnmatch(name.rpartition("/")[2], pattern) for pattern in patterns)


@cache
def _endings() -> re.Pattern[str]:
    """Matches the longest ending that any reader claims."""
    endings = {".zarr", *(ending for reader in registry.readers().values() for ending in reader.endings)}
    return re.compile(f"({'|'.join(map(re.escape, sorted(endings)))})$", re.IGNORECASE)


def _result_names(name: str) -> Iterator[str]:
    """In order of preference: `a/b.ext` gives `a/b.zarr`, `a/b.ext.zarr`, `a/b.ext.2.zarr` and so on."""
    yield f"{_endings().sub('', name)}.zarr"
    yield f"{name}.zarr"
    yield from (f"{name}.{number}.zarr" for number in itertools.count(2))


def _assign_results(output: Location, names: list[str], others: list[Location]) -> dict[str, Location]:
    """A result stays with the source that it was made from, whether or not that is still in the archive.

    Others get the first of their names that is free. None gets a short name that two would share.
    """
    listing = cache(lambda folder: set(folder.names()))

    @cache
    def owner(result: Location) -> str | None:
        """The file name of its source. A result and its source are in matching folders."""
        try:
            record = Result(result).record() if result.name in listing(result.parent) else None
        except InputError:  # of a newer format: let it fail alone
            return None
        return record["source"]["path"].rpartition("/")[2] if record else None

    results = {}
    for name in names:
        places = (output / candidate for candidate in itertools.islice(_result_names(name), _MOST_NAMESAKES))
        if own := next((place for place in places if owner(place) == name.rpartition("/")[2]), None):
            results[name] = own
    # Without regard to case, since some file systems have none.
    taken = {place.address.casefold() for place in (*others, *results.values(), output / JOINT, output / JOINT_SAMPLE)}
    wishes = Counter(next(_result_names(name)).casefold() for name in names)
    for name in (name for name in names if name not in results):
        candidates = _result_names(name)
        shared = wishes[next(_result_names(name)).casefold()] > 1
        places = (output / candidate for candidate in itertools.islice(candidates, shared, None))
        results[name] = next(p for p in places if p.address.casefold() not in taken and owner(p) is None)
        taken.add(results[name].address.casefold())
    return results


@dataclass(frozen=True)
class _Search:
    archive: Archive
    children: Callable[[Location], list[tuple[str, bool]]]
    known: set[Location]  # places already known to be acquisitions
    only: str | None
    seen: set[Location] = field(default_factory=set)

    def walk(self, prefix: str) -> Iterator[str]:
        archive = self.archive
        folder = archive.root / prefix.rstrip("/") if prefix else archive.root
        for name, is_folder in self.children(folder):
            place = folder / name
            is_note = _NOTES.match(name) and not is_folder
            if name.startswith(".") or is_note or place in (archive.output, *archive.ignore):
                continue
            if not self._matters(prefix + name):
                continue
            if not is_folder:
                if _endings().search(name):
                    yield prefix + name
            # By its name alone, so that a store which is still arriving is not taken for a folder of arrays.
            elif name.lower().endswith((".zarr", ".zspy")) or _STORE_MARKS & dict(self.children(place)).keys():
                if place in self.known or not _is_result(place):
                    yield prefix + name
            elif (real := Location.of(place.address)) not in self.seen and not real.contains(archive.root):
                self.seen.add(real)  # links can loop
                yield from self.walk(f"{prefix}{name}/")

    def _matters(self, name: str) -> bool:
        """When one acquisition is sought: whether this is a folder above it, or a rival for the name of its result."""
        if self.only is None or f"{self.only}/".startswith(f"{name}/"):
            return True
        return next(_result_names(name)).casefold() == next(_result_names(self.only)).casefold()


def _is_result(place: Location) -> bool:
    try:
        return (read_record(place) or {}).get("kind") == "result"
    except InputError:  # of a newer format: let it fail alone
        return False
