"""The index of a folder of results. It is only a cache: what is missing or stale is read from the results again."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from specloom.errors import InputError, RunError
from specloom.runtime.progress import Progress
from specloom.searching.contents import Contents, contents_of
from specloom.storage.arrays.checkpoints import Checkpoints
from specloom.storage.files.location import Location, naming_faults, s3
from specloom.storage.results.archive import JOINT, JOINT_SAMPLE
from specloom.storage.results.result import Result

_FOLDER = ".search"
_LAYOUT = 1  # an index of another layout is made again
_REQUESTS = 32  # at once, on S3

Index = dict[str, Contents]  # by the result's path below the folder
Found = TypeVar("Found")


def current_index(root: Location, progress: Progress) -> Index:
    if mark := _mark(root.address):  # one result
        return {"": contents_of(Result(root), mark)}
    stored = _load(root)
    with naming_faults("list", root):
        marks = dict(_stores(root, "", {root}))
    index = {name: stored[name] for name, mark in marks.items() if name in stored and stored[name].mark == mark}
    if due := {name: mark for name, mark in marks.items() if name not in index}:
        progress.start("Indexing the results", len(due))
        index |= _read(root, due, progress)
    if due or len(index) < len(stored):
        try:
            _save(root, index)
        except RunError as error:
            progress.note(f"The index is not kept, so the next search will be as slow: {error}")
    return index


def update_index(root: Location, names: list[str]) -> None:
    """Bring the index up to date with these results."""
    if not names:
        return
    index, marks = _load(root), zip(names, _each(root, _mark, [f"{root}/{name}" for name in names]))
    if due := {name: mark for name, mark in marks if mark and (name not in index or index[name].mark != mark)}:
        _save(root, index | _read(root, due, Progress()))


def _read(root: Location, marks: dict[str, str], progress: Progress) -> Index:
    index = {}
    for name, contents in zip(marks, _each(root, partial(_contents, root, marks), marks)):
        if isinstance(contents, Contents):
            index[name] = contents
        else:
            progress.note(f"{name} is left out: {contents}")
        progress.advance()
    return index


def _contents(root: Location, marks: dict[str, str], name: str) -> Contents | Exception:
    try:
        return contents_of(Result(root / name), marks[name])
    except (InputError, RunError, KeyError, ValueError) as error:  # one damaged result must not hide the others
        return error


def _each(root: Location, function: Callable[[str], Found], items: Iterable[str]) -> Iterator[Found]:
    if not root.is_s3:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(_REQUESTS) as pool:
        yield from pool.map(function, items)


def _mark(store: str) -> str:
    """Text that changes whenever the store does; empty if it is no Zarr store. It is asked of every result."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if store.startswith("s3://"):
            with naming_faults("reach", store), suppress(FileNotFoundError):
                return str(s3().info(f"{store}/zarr.json").get("ETag", ""))
            return ""
        status = os.stat(f"{store}/zarr.json")  # noqa: PTH116
        return f"{status.st_size} {status.st_mtime_ns}"
    return ""


def _stores(root: Location, prefix: str, seen: set[Location]) -> Iterator[tuple[str, str]]:
    children = (root / prefix.rstrip("/")).children()
    names = [
        prefix + name
        for name, is_folder in children
        if is_folder and name[0] != "." and name not in (JOINT, JOINT_SAMPLE)
    ]
    for name, mark in zip(names, _each(root, _mark, [f"{root}/{name}" for name in names])):
        if mark:
            yield name, mark
        elif not name.endswith(".zarr") and (real := Location.of(f"{root}/{name}")) not in seen:  # links can loop
            seen.add(real)
            yield from _stores(root, f"{name}/", seen)


def _load(root: Location) -> Index:
    with suppress(KeyError, ValueError, TypeError):
        if stored := Checkpoints(root / _FOLDER).load(_LAYOUT):
            index, start, rows = {}, 0, stored["rows"]
            for name, (mark, source, names, labels) in json.loads(stored["described"].tobytes()).items():
                index[name] = Contents(mark, source, names, labels, rows[start : start + len(labels)])
                start += len(labels)
            return index
    return {}


def _save(root: Location, index: Index) -> None:
    described = json.dumps({name: (c.mark, c.source, c.names, c.labels) for name, c in index.items()}).encode()
    rows = np.vstack([Contents("").rows, *(contents.rows for contents in index.values())])
    Checkpoints(root / _FOLDER).save(_LAYOUT, {"described": np.frombuffer(described, "u1"), "rows": rows})
