"""Telling whether files are the same as before, without reading them whole."""

import hashlib
import heapq
import time
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path

from specloom.storage.files.location import Location, naming_faults

DESKTOP_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
_FILES, _PIECES, _PIECE_BYTES = 16, 32, 4096  # sampled from a folder, and from each file
_SETTLED_SECONDS = 2  # two changes closer than this may leave a file with one change time


def identity(
    places: Iterable[Location], files: Callable[[Location], Iterable[tuple[str, int, str]]] = Location.files
) -> str:
    """A digest of the names, sizes and times of the files at or below `places`, and one of a sample of their content.

    On S3 the listing has ETags, which already follow the content, so nothing is read.
    """
    listings, content = [], hashlib.sha256()
    for place in places:
        listing = hashlib.sha256()
        sampled: list[tuple[bytes, str]] = []  # those whose names have the highest digests, which is a fair draw
        with naming_faults("read", place):
            for name, size, version in files(place):
                if name.rpartition("/")[2] in DESKTOP_LITTER:
                    continue
                listing.update(f"{name}\0{size}\0{version}\n".encode(errors="replace"))
                if size and not place.is_s3:
                    keep = heapq.heappush if len(sampled) < _FILES else heapq.heappushpop
                    keep(sampled, (hashlib.sha256(name.encode(errors="replace")).digest(), name))
            for _, name in sorted(sampled):
                content.update(_sample(place.path / name))
        listings.append(listing.hexdigest()[:32])
    return f"{''.join(listings)}-{content.hexdigest()[:16]}"


def is_same(recorded: str, current: str) -> bool:
    """Whether two identities agree. Results of version 0.1 recorded only the digest of the listing."""
    return recorded in (current, current.partition("-")[0])


def is_copy(recorded: str, current: str) -> bool:
    """Whether these are the same files, or files of the same sampled content under other names or times."""
    content = recorded.partition("-")[2]
    was_sampled = content not in ("", hashlib.sha256().hexdigest()[:16])
    return is_same(recorded, current) or (was_sampled and content == current.partition("-")[2])


def _sample(path: Path) -> bytes:
    try:
        status = path.stat()
        read = _read_once if time.time() - status.st_ctime > _SETTLED_SECONDS else _read_pieces
        return read(path, status.st_size, status.st_ino, status.st_ctime_ns)
    except (FileNotFoundError, PermissionError):  # the reader will say so
        return b""


def _read_pieces(path: Path, size: int, *_version: int) -> bytes:
    """A digest of pieces that are spread evenly from the file's first byte to its last."""
    digest, last = hashlib.sha256(), max(size - _PIECE_BYTES, 0)
    with path.open("rb", buffering=0) as file:
        for start in sorted({last * piece // (_PIECES - 1) for piece in range(_PIECES)}):
            file.seek(start)
            digest.update(file.read(_PIECE_BYTES))
    return digest.digest()


_read_once = lru_cache(2**16)(_read_pieces)  # a watcher asks at every look
