"""Lines from standard input or a growing file, as they arrive."""

import os
import queue
import threading
import time
from collections.abc import Iterator

from specloom.storage.files.location import Location, s3

LONGEST_LINE = 2**22  # bytes; anything longer is cut there, and so is malformed
_POLL_SECONDS = 0.1


class LineFeed:
    """Lines from a pipe or a growing file. A thread reads them, so that the caller is never stuck in a system call."""

    def __init__(
        self, source: Location | None, offset: int = 0, follow: bool = False, idle: float | None = None
    ) -> None:
        self.offset = offset  # in bytes, just after the last line that was given out
        self._chunks: queue.Queue[bytes | Exception] = queue.Queue(16)
        self._rest, self._dropped = b"", 0
        threading.Thread(target=self._read, args=(source, offset, follow, idle), daemon=True).start()

    def take(self) -> list[bytes] | None:
        """The whole lines that have arrived, perhaps none after a short wait; None at the end of the input."""
        try:
            chunk = self._chunks.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return []
        if isinstance(chunk, Exception):
            raise chunk
        if not chunk and not self._rest:
            return None
        if not chunk:
            self._chunks.put(b"")
        *lines, rest = (self._rest + (chunk or b"\n")).split(b"\n")
        if lines:
            self.offset += sum(map(len, lines)) + len(lines) - (not chunk) + self._dropped
            self._dropped = 0
        self._rest, self._dropped = rest[:LONGEST_LINE], self._dropped + max(len(rest) - LONGEST_LINE, 0)
        return lines

    @property
    def has_more(self) -> bool:
        return not self._chunks.empty()

    def _read(self, source: Location | None, offset: int, follow: bool, idle: float | None) -> None:
        try:
            chunks = iter(lambda: os.read(0, 2**20), b"") if source is None else _growing(source, offset, follow, idle)
            for chunk in chunks:
                self._chunks.put(chunk)
            self._chunks.put(b"")
        except Exception as error:
            self._chunks.put(error)


def _growing(source: Location, offset: int, follow: bool, idle: float | None) -> Iterator[bytes]:
    grew = time.monotonic()
    if not source.is_s3 and not source.is_file():  # a named pipe
        with source.path.open("rb", buffering=0) as pipe:
            yield from iter(lambda: pipe.read(2**20), b"")
        return
    while True:
        size = s3().info(source.address, refresh=True)["size"] if source.is_s3 else source.path.stat().st_size
        if size < offset:
            raise OSError("it has shrunk, so it is no longer the file that was being followed")
        if size > offset:
            with source.open() as file:
                file.seek(offset)
                while chunk := file.read(2**20):
                    offset += len(chunk)
                    yield chunk
            grew = time.monotonic()
        elif not follow or (idle is not None and time.monotonic() - grew > idle):
            return
        else:
            time.sleep(1.0 if source.is_s3 else _POLL_SECONDS)
