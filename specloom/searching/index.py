"""The index of a folder of results. It is only a cache: what is missing or stale is read from the results again."""

import json
import os
from contextlib import suppress
from functools import partial

import numpy as np

from specloom.errors import InputError, RunError
from specloom.runtime.progress import Progress
from specloom.searching.contents import Contents, contents_of
from specloom.storage.arrays.checkpoints import Checkpoints
from specloom.storage.files.at_once import as_they_come, at_once
from specloom.storage.files.distant import remembered
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.results.result import Result
from specloom.storage.results.stores import stores_below

_FOLDER = ".search"
_LAYOUT = 1  # an index of another layout is made again

Index = dict[str, Contents]  # by the result's path below the folder


def current_index(root: Location, progress: Progress) -> Index:
    if mark := _mark(root.address):  # one result
        return {"": contents_of(Result(root), mark)}
    stored = _load(root)
    with naming_faults("list", root):
        marks = _marks(root, stores_below(root))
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
    index, marks = _load(root), _marks(root, names)
    if due := {name: mark for name, mark in marks.items() if name not in index or index[name].mark != mark}:
        _save(root, index | _read(root, due, Progress()))


def _read(root: Location, marks: dict[str, str], progress: Progress) -> Index:
    index = {}
    for name, contents in zip(marks, as_they_come(partial(_contents, root, marks), marks, root.is_s3)):
        if isinstance(contents, Contents):
            index[name] = contents
        else:
            progress.note(f"{name} is left out: {contents}")
        progress.advance()
    return index


def _contents(root: Location, marks: dict[str, str], name: str) -> Contents | Exception:
    try:
        with remembered(root / name, fetch=None):
            return contents_of(Result(root / name), marks[name])
    except (InputError, RunError, KeyError, ValueError) as error:  # one damaged result must not hide the others
        return error


def _marks(root: Location, names: list[str]) -> dict[str, str]:
    marks = at_once(_mark, [f"{root}/{name}" for name in names], root.is_s3)
    return {name: mark for name, mark in zip(names, marks) if mark}


def _mark(store: str) -> str:
    """Text that changes whenever the store does; empty if it is no Zarr store. It is asked of every result."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if store.startswith("s3://"):
            from specloom.storage.files.buckets import Bucket  # s3fs is slow to import

            with naming_faults("reach", store):
                return "".join(mark for _, _, mark in Bucket().own_file(f"{store}/zarr.json"))
        status = os.stat(f"{store}/zarr.json")  # noqa: PTH116
        return f"{status.st_size} {status.st_mtime_ns}"
    return ""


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
