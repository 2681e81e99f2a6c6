"""One writer for each result. A dead run's lock never stands in the way."""

import errno
import json
import os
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
from specloom.storage.files.location import Location, naming_faults, s3
from specloom.storage.results.result import LOCK

HEARTBEAT_SECONDS = 5.0
_MISSED_BEATS = 6
_RIVAL_SECONDS = 0.5
_is_conditional: dict[str, bool] = {}  # for each server tried: whether it honours conditional writes


@contextmanager
def lock(
    result: Location, notify: Callable[[str], None] = lambda text: None, patience: float = 0
) -> Iterator[Callable[[], None]]:
    """Hold `result`, waiting `patience` seconds for it. Gives a function that raises if another run has taken over."""
    deadline = time.monotonic() + patience
    with ExitStack() as stack:
        while True:
            try:
                confirm = stack.enter_context(_lease(result, notify) if result.is_s3 else _file_lock(result, notify))
                break
            except Busy:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(1)
        yield confirm


def _busy(result: Location) -> Busy:
    return Busy(f"another run is writing {result}. Wait for it to end, or choose another path")


@contextmanager
def _file_lock(result: Location, notify: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """Lock a local result. The operating system releases this lock when its process dies."""
    path = result.path / LOCK
    held = filelock.FileLock(path, blocking=False, fallback_to_soft=False)  # a soft one would outlive a dead run
    with naming_faults("write", result):
        created = not result.path.exists()
        result.path.mkdir(parents=True, exist_ok=True)
        try:
            held.acquire()
        except filelock.Timeout:
            raise _busy(result) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
            notify(
                f"The file system of {result} cannot lock, so nothing stops a second run from writing there at the "
                "same time, which would spoil the result. Start only one"
            )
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
        if not _claim(mine, json.dumps(owner).encode(), notify):
            raise _busy(result)
    ended, lost = threading.Event(), threading.Event()

    def still_mine() -> bool:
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
    if previous:  # its holder died. Results below a campaign's folder have locks of their own
        result.abort_uploads(lambda name: name.startswith("_") or ".zarr/" not in name)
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


def _claim(lease: Location, content: bytes, notify: Callable[[str], None]) -> bool:
    """Write a lease unless it exists. Where the server cannot promise that, let a rival's write arrive first."""
    server = os.environ.get("AWS_ENDPOINT_URL", "")
    if _is_conditional.get(server, True):
        status = _create(lease, content)
        if status == 412:
            return (_read(lease) or {}) == json.loads(content)  # ours, if an answer was lost and the request repeated
        if server not in _is_conditional:  # some servers ignore the condition, and let the last writer win
            _is_conditional[server] = status == 200 and _create(lease, content) == 412
        if _is_conditional[server]:
            return True
        notify(
            "This S3 server has no conditional writes, so its locks are weak: two runs on one result that start in the "
            "same instant may both begin, until one notices and stops. Then make that result again with --overwrite"
        )
    lease.write(content)
    time.sleep(_RIVAL_SECONDS)
    return True


def _create(lease: Location, content: bytes) -> int:
    """The HTTP status of a write on the condition that the key is new: 200, 412, or 501 if that is not offered."""
    from specloom.storage.files.buckets import answer_of

    for pause in (0.1, 0.3, 1, 3):
        try:
            s3().pipe_file(lease.address, content, mode="create")
            return 200
        except OSError as error:
            if (status := answer_of(error)[0]) in (412, 501):
                return status
            if status != 409:  # a rival's write was under way, and may yet fail
                raise
        time.sleep(pause)
    return 412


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
