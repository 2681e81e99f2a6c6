"""Running a function over blocks on a Dask cluster."""

import itertools
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from specloom.errors import InputError, RunError, SpecloomError, Stopped
from specloom.storage.location import Location

Answer = TypeVar("Answer")

_RETRIES = 2
_PATIENCE_SECONDS = 3600  # without any worker; a batch queue can be slow to grant the first


@dataclass(frozen=True)
class Engine:
    client: Any
    is_ours: bool = True
    stopping: threading.Event = field(default_factory=threading.Event)

    @property
    def threads(self) -> int:
        return int(sum(self.client.nthreads().values()))

    def check_sees(self, places: list[Location]) -> None:
        if self.is_ours:
            return
        expected = [place for place in places if place.exists()]
        for worker, missing in self.client.run(_unseen, expected).items():
            if missing:
                raise InputError(
                    f"the worker {worker} cannot see {missing[0]}. Mount it there, or check its AWS settings"
                )

    def map(self, function: Callable[[Any, Any], Answer], shared: Any, items: Iterable[Any]) -> Iterator[Answer]:
        """`function(shared, item)` for each item, in order, so that sums do not depend on who finished first.

        Only a window of tasks exists at a time. That bounds the memory, and what a dying worker takes with it.
        """
        threads = self.threads
        # Unlike scattered data, a task can be run again if its worker dies. Each worker fetches it once.
        common = self.client.submit(_Constant(shared), key=f"shared-{uuid.uuid4().hex}")
        name, waiting = function.__name__.strip("_"), iter(items)
        window: deque[Any] = deque()
        try:
            while True:
                for item in itertools.islice(waiting, max(4 * threads, 8) - len(window)):
                    key = f"{name}-{uuid.uuid4().hex}"
                    window.append(
                        self.client.submit(_call, function, common, _Constant(item), key=key, retries=_RETRIES)
                    )
                if not window:
                    return
                yield self._wait(window.popleft())
        finally:
            for future in (*window, common):
                future.release()

    def _wait(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        # Not `result(timeout=1)`: a time-out in the midst of a fetch leaves the client unable to fetch ever again.
        finished, deserted = threading.Event(), 0
        if not future.done():
            future.add_done_callback(lambda _: finished.set())
        while not (future.done() or finished.wait(1)):
            if self.stopping.is_set():
                raise Stopped
            deserted = 0 if deserted % 10 == 9 and self.threads else deserted + 1
            if deserted >= _PATIENCE_SECONDS:
                raise RunError(f"the Dask cluster has had no workers for {deserted} s")
        try:
            return future.result()
        except KilledWorker:
            raise RunError("one block killed several workers in turn; they may be short of memory") from None
        except FutureCancelledError:
            raise RunError("the connection to the Dask scheduler was lost") from None


@dataclass(frozen=True)
class InlineEngine(Engine):
    """Runs everything in the calling thread: for a run that is itself one task on a worker."""

    client: Any = None

    def map(self, function: Callable[[Any, Any], Answer], shared: Any, items: Iterable[Any]) -> Iterator[Answer]:
        return (function(shared, item) for item in items)


def _unseen(places: list[Location]) -> list[str]:
    try:
        return [str(place) for place in places if not place.exists()]
    except SpecloomError as error:
        return [f"the data ({error})"]


@dataclass(frozen=True)
class _Constant:
    """Keeps Dask from searching a value for tasks and futures."""

    value: Any

    def __call__(self) -> Any:
        return self.value


def _call(function: Callable[[Any, Any], Answer], shared: Any, item: Callable[[], Any]) -> Answer:
    one_blas_thread()
    return function(shared, item())


@cache
def one_blas_thread() -> None:
    """Limit BLAS to one thread. Blocks already run in parallel, and more threads would only compete."""
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be limited)

    threadpool_limits(1)
