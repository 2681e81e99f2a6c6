"""One writer for each result. A dead run's lock never stands in the way."""

import json
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import filelock
import psutil

from specloom.errors import Busy, RunError
from specloom.storage.location import Location, naming_faults, s3
from specloom.storage.result import LOCK

HEARTBEAT_SECONDS = 5.0
_MISSED_BEATS = 6


@contextmanager
def lock(
    result: Location, notify: Callable[[str], None] = lambda text: None, patience: float = 0
) -> Iterator[Callable[[], None]]:
    """Hold `result`, waiting `patience` seconds for it. Gives a function that raises if another run has taken over."""
    deadline = time.monotonic() + patience
    with ExitStack() as stack:
        while True:
            try:
                confirm = stack.enter_context(_lease(result, notify) if result.is_s3 else _file_lock(result))
                break
            except Busy:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(1)
        yield confirm


def _busy(result: Location) -> Busy:
    return Busy(f"another run is writing {result}. Wait for it to end, or choose another path")


@contextmanager
def _file_lock(result: Location) -> Iterator[Callable[[], None]]:
    """Lock a local result. The operating system releases this lock when its process dies."""
    path = result.path / LOCK
    held = filelock.FileLock(path, blocking=False)
    with naming_faults("write", result):
        created = not result.path.exists()
        result.path.mkdir(parents=True, exist_ok=True)
        try:
            held.acquire()
        except filelock.Timeout:
            raise _busy(result) from None
    try:
        yield lambda: None
    finally:
        with suppress(OSError):  # filelock notices when the file that it has locked is no longer the one named
            path.unlink()
        held.release()
        if created:
            with suppress(OSError):
                result.path.rmdir()  # only if nothing was written


@contextmanager
def _lease(result: Location, notify: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """Lock a result on S3. Leases are numbered and made by conditional writes, so only one of two runs wins."""
    folder, process = result / LOCK, psutil.Process()
    owner = {"host": socket.gethostname(), "pid": process.pid, "born": process.create_time(), "id": uuid.uuid4().hex}

    def newest() -> int:
        return max((int(name) for name in folder.names() if name.isdigit()), default=0)

    with naming_faults("lock", result):
        previous = newest()
        if previous and _is_held(folder / str(previous), notify):
            raise _busy(result)
        mine = folder / str(previous + 1)
        try:
            s3().pipe_file(mine.address, json.dumps(owner).encode(), mode="create")
        except FileExistsError:
            raise _busy(result) from None
    ended, lost = threading.Event(), threading.Event()

    def still_mine() -> bool:  # some servers ignore the condition, and let the last writer win
        return newest() == previous + 1 and (_read(mine) or {}).get("id") == owner["id"]

    def beat() -> None:
        while not ended.wait(HEARTBEAT_SECONDS) and not lost.is_set():
            with suppress(Exception):  # an outage fails the run's own writes, with a better message
                if still_mine():
                    s3().pipe_file(mine.address, json.dumps(owner | {"beat": time.time()}).encode())
                else:
                    lost.set()

    def confirm() -> None:
        if lost.is_set():
            raise RunError(f"another run has taken over {result}")

    with naming_faults("lock", result):
        if not still_mine():
            raise _busy(result)
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield confirm
    finally:
        ended.set()
        heart.join()
        with suppress(Exception):
            if still_mine():
                folder.remove()


def _read(lease: Location) -> dict[str, Any] | None:
    try:
        return dict(json.loads(lease.read()))
    except (FileNotFoundError, ValueError):
        return None


def _is_held(lease: Location, notify: Callable[[str], None]) -> bool:
    """Whether a lease's holder lives. Its heartbeat tells, which needs no shared clock.

    A live process is no proof: an outage may have kept it from giving the lease back.
    """
    owner = _read(lease)
    if owner is None:
        return False
    if owner["host"] == socket.gethostname():
        try:
            process = psutil.Process(owner["pid"])
            if abs(process.create_time() - owner["born"]) > 2 or process.status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
    notify(f"Waiting up to {HEARTBEAT_SECONDS * _MISSED_BEATS:.0f} s to learn if the run on {owner['host']} is alive")
    for _ in range(_MISSED_BEATS * 2):
        time.sleep(HEARTBEAT_SECONDS / 2)
        if (now := _read(lease)) != owner:
            return now is not None
    return False
