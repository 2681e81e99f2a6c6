"""The lock of a result on S3: a lease with a heartbeat."""

import json
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from specloom.errors import RunError
from specloom.storage.files.at_once import at_once
from specloom.storage.files.buckets import abort_uploads, answer_of, delete, endpoint, request
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.files.lock import busy
from specloom.storage.results.result import LOCK

HEARTBEAT_SECONDS = 5.0
_MISSED_BEATS = 6
_RIVAL_SECONDS = 0.5
_is_conditional: dict[str, bool] = {}  # for each server tried: whether it honours conditional writes


@contextmanager
def lease(result: Location, notify: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """Lock a result on S3. Leases are numbered and made by conditional writes, so only one of two runs wins."""
    folder, process = result / LOCK, psutil.Process()
    owner = {"host": socket.gethostname(), "namespace": _namespace(), "pid": process.pid}
    owner |= {"born": process.create_time(), "id": uuid.uuid4().hex}

    def newest() -> int:
        return max((int(name) for name in folder.names() if name.isdigit()), default=0)

    with naming_faults("lock", result):
        previous = newest()
        if previous and _is_held(folder / str(previous), notify):
            raise busy(result)
        mine = folder / str(previous + 1)
        if not _claim(mine, json.dumps(owner).encode(), notify):
            raise busy(result)
    ended, lost = threading.Event(), threading.Event()

    def still_mine() -> bool:
        answers = at_once(lambda ask: ask(), [newest, lambda: (_read(mine) or {}).get("id")])
        return answers == [previous + 1, owner["id"]]

    def beat() -> None:
        while not ended.wait(HEARTBEAT_SECONDS) and not lost.is_set():
            with suppress(Exception):  # an outage fails the run's own writes, with a better message
                if still_mine():
                    mine.write(json.dumps(owner | {"beat": time.time()}).encode())
                else:
                    lost.set()

    def confirm() -> None:
        if lost.is_set():
            raise RunError(f"another run has taken over {result}")

    with naming_faults("lock", result):
        if not still_mine():
            raise busy(result)
    if previous:  # its holder died. Results below a campaign's folder have locks of their own
        abort_uploads(result.address, lambda name: name.startswith("_") or ".zarr/" not in name)
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield confirm
    finally:
        ended.set()
        heart.join()
        with suppress(Exception):
            if still_mine():
                delete([(folder / str(number)).address for number in range(1, previous + 2)])


def _claim(place: Location, content: bytes, notify: Callable[[str], None]) -> bool:
    """Write a lease unless it exists. Where the server cannot promise that, let a rival's write arrive first."""
    server = endpoint() or ""
    if _is_conditional.get(server, True):
        status = _create(place, content)
        if status == 412:
            return (_read(place) or {}) == json.loads(content)  # ours, if an answer was lost and the request repeated
        if server not in _is_conditional:  # some servers ignore the condition, and let the last writer win
            _is_conditional[server] = status == 200 and _create(place, content) == 412
        if _is_conditional[server]:
            return True
        notify(
            "This S3 server has no conditional writes, so its locks are weak: two runs on one result that start in the "
            "same instant may both begin, until one notices and stops. Then make that result again with --overwrite"
        )
    place.write(content)
    time.sleep(_RIVAL_SECONDS)
    return True


def _create(place: Location, content: bytes) -> int:
    """The HTTP status of a write on the condition that the key is new: 200, 412, or 501 if that is not offered."""
    for pause in (0.1, 0.3, 1, 3):
        try:
            request("put_object", place.address, Body=content, IfNoneMatch="*")
            return 200
        except OSError as error:
            if (status := answer_of(error)[0]) in (412, 501):
                return status
            if status != 409:  # a rival's write was under way, and may yet fail
                raise
        time.sleep(pause)
    return 412


def _read(place: Location) -> dict[str, Any] | None:
    try:
        return dict(json.loads(place.read()))
    except (FileNotFoundError, ValueError):
        return None


def _namespace() -> str:
    """What the numbers of processes refer to. Containers may share a host name, and not see each other's processes."""
    try:
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:  # not Linux
        return ""


def _is_held(place: Location, notify: Callable[[str], None]) -> bool:
    """Whether a lease's holder lives. Its heartbeat tells, which needs no shared clock.

    A live process is no proof: an outage may have kept it from giving the lease back.
    """
    owner = _read(place)
    if owner is None:
        return False
    if (owner["host"], owner.get("namespace")) == (socket.gethostname(), _namespace()):
        try:
            process = psutil.Process(owner["pid"])
            if abs(process.create_time() - owner["born"]) > 2 or process.status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
    notify(f"Waiting up to {HEARTBEAT_SECONDS * _MISSED_BEATS:.0f} s to learn if the run on {owner['host']} is alive")
    for _ in range(_MISSED_BEATS * 2):
        time.sleep(HEARTBEAT_SECONDS / 2)
        if (now := _read(place)) != owner:
            return now is not None
    return False
