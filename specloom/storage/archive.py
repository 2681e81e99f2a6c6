"""Finding the acquisitions under a folder or an S3 prefix, and where the result of each goes."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatch

from specloom.errors import InputError
from specloom.storage.formats import files_of
from specloom.storage.groups import read_record
from specloom.storage.location import Location, naming_faults
from specloom.storage.result import Result

_READABLE = re.compile(
    r"\.(zarr|wdf|hdr|spc|jdx|dx|xml|mat|h5|hdf5|npy|npz|(txt|csv|tsv)(\.(gz|bz2|xz|zip))?|gz|bz2|xz)$", re.I
)
_NOTES = re.compile(r"(readme|licen[cs]e|notes?)\b|~\$", re.IGNORECASE)
_STORE_MARKS = {"zarr.json", ".zgroup", ".zarray"}


@dataclass(frozen=True)
class Archive:
    root: Location
    output: Location
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    ignore: tuple[Location, ...] = ()  # inputs of the recipe, such as a library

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


def find_items(archive: Archive) -> list[Item]:
    with naming_faults("list", archive.root):
        names = [
            name
            for name in _walk(archive, "", set())
            if (not archive.include or _matches(name, archive.include)) and not _matches(name, archive.exclude)
        ]
    stems = Counter(_stem(name).casefold() for name in names)
    return [
        Item(name, archive.root / name, _result_of(archive, name, stems[_stem(name).casefold()] > 1)) for name in names
    ]


def identity_of(source: Location) -> str:
    return "".join(file.identity() for file in files_of(source))


def size_of(source: Location) -> int:
    with naming_faults("list", source):
        return sum(size for file in files_of(source) for _, size, _ in file.files())


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(name, pattern) or fnmatch(name.rpartition("/")[2], pattern) for pattern in patterns)


def _stem(name: str) -> str:
    return _READABLE.sub("", name)


def _result_of(archive: Archive, name: str, contested: bool) -> Location:
    """`a/b.ext` gives `a/b.zarr`. If two would share that, whichever has it keeps it, and others get `a/b.ext.zarr`."""
    plain, full = archive.output / f"{_stem(name)}.zarr", archive.output / f"{name}.zarr"
    if full.exists():
        return full
    owner = (Result(plain).record() or {}).get("source", {}).get("path", "") if contested else None
    return plain if owner is None or owner.endswith(f"/{name}") else full


def _walk(archive: Archive, prefix: str, seen: set[Location]) -> Iterator[str]:
    folder = archive.root / prefix.rstrip("/") if prefix else archive.root
    for name, is_folder in folder.children():
        place = folder / name
        if (
            name.startswith(".")
            or (_NOTES.match(name) and not is_folder)
            or place == archive.output
            or place in archive.ignore
        ):
            continue
        if not is_folder:
            if _READABLE.search(name):
                yield prefix + name
        # By its name alone, so that a store which is still arriving is not taken for a folder of arrays.
        elif name.lower().endswith(".zarr") or _STORE_MARKS & set(place.names()):
            if not _is_result(place):
                yield prefix + name
        elif (real := Location.of(place.address)) not in seen and not real.contains(archive.root):  # links can loop
            seen.add(real)
            yield from _walk(archive, f"{prefix}{name}/", seen)


def _is_result(place: Location) -> bool:
    try:
        return (read_record(place) or {}).get("kind") == "result"
    except InputError:  # of a newer format: let it fail alone
        return False
