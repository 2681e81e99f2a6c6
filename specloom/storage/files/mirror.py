"""What a process remembers of a file or a store on S3, so that it asks for each thing once.

One listing answers every question of what exists. Small files are fetched in one burst, and the next large one while
the last is being used.
"""

import io
import re
import threading
from collections import OrderedDict, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import BinaryIO

from specloom.errors import InputError
from specloom.storage.files.at_once import at_once
from specloom.storage.files.buckets import Bucket, File

KEPT_BYTES = 2**26
_LARGEST_KEPT = KEPT_BYTES // 8  # a cube's large chunks would only push each other out
_SMALL_BYTES, _MOST_SMALL = 2**18, 256  # fetched unasked: each costs less than the wait for it
_MOST_AHEAD = 2  # large files

_direct = Bucket()
_mirrors: list["Mirror"] = []


def objects_at(address: str) -> Bucket:
    """The latest mirror that holds an address, or else S3 itself. A lock is never mirrored, since others write it."""
    for mirror in _mirrors[::-1]:
        if f"{address}/".startswith(f"{mirror.root}/") and "/.lock/" not in f"{address}/":
            return mirror
    return _direct


@contextmanager
def in_use(mirror: "Mirror") -> Iterator[None]:
    _mirrors.append(mirror)
    try:
        yield
    finally:
        _mirrors.remove(mirror)


class Mirror(Bucket):
    """What is written through it goes to S3 at once."""

    def __init__(self, root: str, files: list[File]) -> None:
        self.root, self.guard = root, threading.RLock()
        self.known = {f"{root}/{name}" if name else root: (size, mark) for name, size, mark in files}
        self.kept: OrderedDict[str, bytes] = OrderedDict()  # the least recently used first
        self.kept_bytes = 0
        self.ahead: dict[str, Future[bytes]] = {}
        self.latest: deque[int] = deque(maxlen=8)  # the numbers of the large files that were read last

    def fetch_small(self, ending: str = "") -> None:
        """Metadata come first. A fault is left for whoever needs that file."""

        def fetch(address: str) -> None:
            with suppress(OSError, InputError):
                self.read(address)

        small = [a for a, (size, _) in self.known.items() if size <= _SMALL_BYTES and a.endswith(ending)]
        at_once(fetch, sorted(small, key=lambda address: (address[-1].isdigit(), self.known[address]))[:_MOST_SMALL])

    def can_list(self, folder: str) -> bool:
        return True

    def is_file(self, address: str) -> bool:
        return address in self.known

    def is_folder(self, address: str) -> bool:
        return any(name for name, _, _ in self.files(address))

    def children(self, folder: str) -> list[tuple[str, bool]]:
        parts = (name.partition("/") for name, _, _ in self.files(folder) if name)
        return sorted({name: bool(slash) for name, slash, _ in parts}.items())

    def files(self, address: str) -> list[File]:
        with self.guard:
            if address in self.known:
                return [("", *self.known[address])]
            start = f"{address}/"
            return sorted((key[len(start) :], *facts) for key, facts in self.known.items() if key.startswith(start))

    def size(self, address: str) -> int:
        if (facts := self.known.get(address)) is None:
            raise FileNotFoundError(address)
        return facts[0]

    def open(self, address: str) -> BinaryIO:
        return io.BytesIO(self.read(address)) if self.size(address) <= _LARGEST_KEPT else super().open(address)

    def read(self, address: str, start: int | None = None, stop: int | None = None) -> bytes:
        self.size(address)
        if (content := self.recalled(address)) is not None:
            return content[start:stop]
        if start is not None:
            return super().read(address, start, stop)
        coming = self._read_ahead_of(address)
        content = coming.result() if coming else super().read(address)
        self.keep(address, content)
        return content

    def write(self, address: str, content: bytes, commits: bool = False) -> None:
        super().write(address, content)
        self.enter(address, len(content))
        self.keep(address, content)

    @contextmanager
    def writing(self, address: str) -> Iterator[BinaryIO]:
        yield (file := io.BytesIO())
        self.write(address, file.getvalue())

    def copy(self, source: str, target: str, size: int) -> None:
        super().copy(source, target, size)
        self.enter(target, size)

    def remove(self, address: str) -> None:
        super().remove(address)
        self.forget(address)

    def recalled(self, address: str) -> bytes | None:
        with self.guard:
            if address in self.kept:
                self.kept.move_to_end(address)
            return self.kept.get(address)

    def keep(self, address: str, content: bytes) -> None:
        with self.guard:
            if len(content) <= _LARGEST_KEPT:
                self.kept_bytes += len(content) - len(self.kept.pop(address, b""))
                self.kept[address] = content
            while self.kept_bytes > KEPT_BYTES:
                self.kept_bytes -= len(self.kept.popitem(last=False)[1])

    def enter(self, address: str, size: int) -> None:
        """Note a new file, or new content."""
        with self.guard:
            self.known[address] = (size, "")
            self.kept_bytes -= len(self.kept.pop(address, b""))
            self.ahead.pop(address, None)

    def forget(self, address: str) -> list[str]:
        """Drop all at or below an address, and give the addresses."""
        with self.guard:
            dropped = [f"{address}/{name}" if name else address for name, _, _ in self.files(address)]
            for key in dropped:
                self.enter(key, 0)
                del self.known[key]
            return dropped

    @cached_property
    def _large(self) -> tuple[list[str], dict[str, int]]:
        """In the order of their numbers, in which a cube's chunks are read; and the place of each."""
        large = [address for address, (size, _) in self.known.items() if size > _SMALL_BYTES]
        large.sort(key=lambda address: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), address))
        return large, {address: number for number, address in enumerate(large)}

    def _read_ahead_of(self, address: str) -> "Future[bytes] | None":
        """If large files are being read in order, start on the next. Returns this one, if it was started so."""
        with self.guard:
            (large, numbers), coming = self._large, self.ahead.pop(address, None)
            if (number := numbers.get(address)) is None:
                return None
            self.latest.append(number)
            if number - 1 in self.latest and number + 1 not in self.latest:
                for following in set(large[number + 1 : number + 2]) - self.kept.keys() - self.ahead.keys():
                    reader = ThreadPoolExecutor(1)
                    self.ahead[following] = reader.submit(_direct.read, following)
                    reader.shutdown(wait=False)
            for stale in list(self.ahead)[:-_MOST_AHEAD]:
                del self.ahead[stale]
            return coming
