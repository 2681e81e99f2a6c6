"""Writing a store on S3 without waiting for it. Only the process that holds its lock may do so.

Files wait in memory for a few seconds, so most scratch is deleted before it is ever sent. They are sent in waves, and
one that `commits` goes only after all that was written before it. So whenever the process dies, S3 holds a state from
which the run resumes.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import takewhile

from specloom.storage.files.at_once import at_once
from specloom.storage.files.buckets import Bucket, File, delete
from specloom.storage.files.location import naming_faults
from specloom.storage.files.mirror import KEPT_BYTES, Mirror, in_use

HELD_SECONDS = 3.0  # about the work that a killed run loses
_MOST_HELD = 2 * KEPT_BYTES  # beyond it, writers wait


@dataclass(frozen=True, eq=False)
class _Held:
    content: bytes
    commits: bool
    since: float


class Outbox(Mirror):
    def __init__(self, root: str, files: list[File], confirm_lock: Callable[[], None]) -> None:
        super().__init__(root, files)
        self.confirm_lock, self.sending = confirm_lock, threading.RLock()
        self.held: dict[str, _Held] = {}  # in the order of writing
        self.on_s3 = set(self.known)

    def recalled(self, address: str) -> bytes | None:
        with self.guard:
            return self.held[address].content if address in self.held else super().recalled(address)

    def write(self, address: str, content: bytes, commits: bool = False) -> None:
        with self.guard:
            self.enter(address, len(content))
            self.held.pop(address, None)
            self.held[address] = _Held(content, commits, time.monotonic())
        if address == f"{self.root}/zarr.json":  # it says whose the other files are, and what may be done with them
            self.flush()
        while self._held_bytes() > _MOST_HELD:
            self.send_wave()

    def copy(self, source: str, target: str, size: int) -> None:
        self.flush()
        super().copy(source, target, size)
        self.on_s3.add(target)

    def remove(self, address: str) -> None:
        with self.sending:
            with self.guard:
                dropped = {key: self.known[key] for key in self.known if f"{key}/".startswith(f"{address}/")}
                for key in dropped:
                    self.held.pop(key, None)
            if sent := sorted(self.on_s3 & dropped.keys()):
                self.flush()  # what replaces a checkpoint must be there before that goes
                delete(sent)
                self.on_s3.difference_update(sent)
            self.forget(address)

    def flush(self) -> None:
        while self.send_wave():
            pass

    def send_wave(self, age: float = 0.0) -> bool:
        """Send, at once, what may go next of the files that have waited that long. False if there is none."""
        with self.sending:
            if not (wave := self._next_wave(time.monotonic() - age)):
                return False
            self.confirm_lock()
            self.on_s3.update(wave)  # even a request that fails may have arrived
            with naming_faults("write", self.root):
                at_once(lambda address: Bucket.write(self, address, wave[address].content), wave)
            with self.guard:
                for address in (address for address in wave if self.held.get(address) is wave[address]):
                    self.keep(address, self.held.pop(address).content)
            return True

    def _next_wave(self, written_by: float) -> dict[str, _Held]:
        with self.guard:
            due = [(address, held) for address, held in self.held.items() if held.since <= written_by]
        if not (due and due[0][1].commits):
            return {address: held for address, held in due if not held.commits}
        folder = due[0][0].rpartition("/")[0]  # the checkpoints of one step do not depend on each other
        return dict(takewhile(lambda pair: pair[1].commits and pair[0].rpartition("/")[0] == folder, due))

    def _held_bytes(self) -> int:
        with self.guard:
            return sum(len(held.content) for held in self.held.values())


@contextmanager
def sending_behind(outbox: Outbox) -> Iterator[None]:
    """All is sent by the end. After a failure or Ctrl-C that is tried too, so that finished work is kept."""
    ended = threading.Event()

    def send() -> None:
        while not ended.wait(HELD_SECONDS / 6):
            with suppress(Exception):  # it stays held, and fails the run if the outage lasts
                while not ended.is_set() and outbox.send_wave(HELD_SECONDS):
                    pass

    threading.Thread(target=send, daemon=True).start()
    try:
        with in_use(outbox):
            yield
    except BaseException:
        with suppress(Exception):
            outbox.flush()
        raise
    else:
        outbox.flush()
    finally:
        ended.set()
        with outbox.sending:  # nothing may be sent once the lock is given back
            outbox.held.clear()
