"""One writer for each result. A dead run's lock never stands in the way."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import filelock

from specloom.errors import Busy
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.results.result import LOCK


@contextmanager
def lock(
    result: Location, notify: Callable[[str], None] = lambda text: None, patience: float = 0
) -> Iterator[Callable[[], None]]:
    """Hold `result`, waiting `patience` seconds for it. Gives a function that raises if another run has taken over."""
    deadline, take = time.monotonic() + patience, _file_lock
    if result.is_s3:
        from specloom.storage.files.lease import lease as take  # s3fs is slow to import
    with ExitStack() as stack:
        while True:
            try:
                confirm = stack.enter_context(take(result, notify))
                break
            except Busy:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(1)
        yield confirm


def busy(result: Location) -> Busy:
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
            raise busy(result) from None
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
