"""Running a function over blocks: on a Dask cluster, or on threads."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import islice, takewhile
from typing import Any, ClassVar, TypeVar

from threadpoolctl import threadpool_limits

from specloom.errors import RunError, Stopped
from specloom.models.passes import in_turn
from specloom.runtime.dispatch import Capacity, Pace

Answer = TypeVar("Answer")

_RETRIES = 2
_MOST_FETCHED = 64  # answers at once
_LOST = "the connection to the Dask scheduler was lost"
_PATIENCE_SECONDS = 3600  # without any worker; a batch queue can be slow to grant the first


@dataclass(frozen=True)
class Engine:
    client: Any
    is_ours: bool = True
    stopping: threading.Event = field(default_factory=threading.Event)
    is_in_process: ClassVar[bool] = False

    @cached_property
    def capacity(self) -> Capacity:
        return Capacity(self._count_threads)

    def _count_threads(self) -> int:
        try:
            return int(sum(self.client.nthreads().values()))
        except (OSError, AttributeError):  # a closed client has no scheduler to ask
            raise RunError(_LOST) from None

    @property
    def threads(self) -> int:
        return self.capacity.threads

    def ask_workers(self, question: Callable[[], Answer]) -> dict[str, Answer]:
        """Each worker's answer. An adaptive cluster starts its first worker only for a task, so it gets one."""
        try:
            if answers := self.client.run(question):
                return dict(answers)
        except OSError:
            raise RunError(_LOST) from None
        self._wait(future := self.client.submit(question, pure=False), lambda: None)
        return {"that came first": self._fetch([future])[0]}

    def map(self, function: Callable[[Any, Any], Answer], shared: Any, items: Sequence[Any]) -> Iterator[Answer]:
        """`function(shared, item)` for each item, in order, so that sums do not depend on who finished first.

        Only a window of tasks exists at a time. That bounds the memory, and what a dying worker takes with it.
        """
        # Unlike scattered data, a task can be run again if its worker dies. Each worker fetches it once.
        is_lone, common = len(items) == 1, _Constant(shared)
        held = [] if is_lone else [common := self.client.submit(_Constant(common), key=f"shared-{uuid.uuid4().hex}")]
        pace, sent = Pace(), 0
        window: deque[Any] = deque()

        def fill_window() -> None:
            nonlocal sent
            while sent < len(items) and len(window) < (size := self.capacity.window):
                batch = [items[k] for k in range(sent, len(items))[: pace.batch(len(items) - sent, size)]]
                window.append(self._submit(function, common, batch))
                sent += len(batch)

        try:
            with nullcontext() if is_lone else self.capacity.shared():
                fill_window()
                while window:
                    self._wait(window[0], fill_window)
                    # Each fetch is a round trip through the scheduler, so take all that is ready.
                    ready = list(takewhile(lambda future: future.done(), islice(window, _MOST_FETCHED))) or [window[0]]
                    fetched = self._fetch(ready)
                    for answers, seconds, answer_bytes in fetched:
                        window.popleft().release()
                        pace.add(len(answers), seconds, answer_bytes)
                    fill_window()
                    yield from (answer for answers, _, _ in fetched for answer in answers)
        finally:
            for future in (*window, *held):
                future.release()

    def call(self, function: Callable[[Any, Any], Answer], shared: Any, item: Any) -> Answer:
        """`function(shared, item)`, as one task."""
        (answer,) = self.map(function, shared, [item])
        return answer

    def _submit(self, function: Callable[[Any, Any], Any], shared: Any, batch: list[Any]) -> Any:
        """`shared` is a `_Constant`, or the future of one."""
        key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        return self.client.submit(_call, function, shared, _Constant(batch), key=key, retries=_RETRIES)

    def _wait(self, future: Any, meanwhile: Callable[[], None]) -> None:
        # Not `result(timeout=1)`: a time-out in the midst of a fetch leaves the client unable to fetch ever again.
        finished, deserted = threading.Event(), 0
        if not future.done():
            future.add_done_callback(lambda _: finished.set())
        while not (future.done() or finished.wait(1)):
            if self.stopping.is_set():
                raise Stopped
            meanwhile()  # workers may have joined
            deserted = 0 if self.threads else deserted + 1
            if deserted >= _PATIENCE_SECONDS:
                raise RunError(f"the Dask cluster has had no workers for {deserted} s")

    def _fetch(self, futures: list[Any]) -> list[Any]:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            if all(future.status == "finished" for future in futures):
                return list(self.client.gather(futures))
            return [future.result() for future in futures]
        except KilledWorker:
            raise RunError("one block killed several workers in turn; they may be short of memory") from None
        except FutureCancelledError:
            raise RunError(_LOST) from None


@dataclass(frozen=True)
class InlineEngine(Engine):
    """Runs everything in the calling thread: for a run that is itself one task on a worker."""

    client: Any = None
    is_in_process = True

    def map(self, function: Callable[[Any, Any], Answer], shared: Any, items: Sequence[Any]) -> Iterator[Answer]:
        return in_turn(function, shared, items)


@dataclass(frozen=True)
class ThreadEngine(Engine):
    """Runs blocks on threads of this process. A cluster of one process would add only the time of its start."""

    client: ThreadPoolExecutor
    count: int = 1
    is_in_process = True

    @property
    def threads(self) -> int:
        return self.count

    def map(self, function: Callable[[Any, Any], Answer], shared: Any, items: Sequence[Any]) -> Iterator[Answer]:
        window: deque[Future[Answer]] = deque()
        try:
            for k in range(len(items)):
                window.append(self.client.submit(_retrying, function, shared, items[k]))
                if len(window) > 4 * self.count:
                    yield window.popleft().result()
            while window:
                yield window.popleft().result()
        finally:
            for future in window:
                future.cancel()
            wait(window)  # so that none writes after its run has failed


def _retrying(function: Callable[[Any, Any], Answer], shared: Any, item: Any) -> Answer:
    one_blas_thread()
    for _ in range(_RETRIES):
        with suppress(RunError, OSError):
            return function(shared, item)
    return function(shared, item)


@dataclass(frozen=True)
class _Constant:
    """Keeps Dask from searching a value for tasks and futures."""

    value: Any

    def __call__(self) -> Any:
        return self.value


def _call(
    function: Callable[[Any, Any], Answer], shared: _Constant, batch: _Constant
) -> tuple[list[Answer], float, int]:
    """The answers, and their cost in seconds and bytes."""
    from dask.sizeof import sizeof

    one_blas_thread()
    started = time.perf_counter()
    answers = [function(shared(), item) for item in batch()]
    return answers, time.perf_counter() - started, sizeof(answers)


@cache
def one_blas_thread() -> None:
    """Limit BLAS to one thread. Blocks already run in parallel, and more threads would only compete."""
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be limited)

    threadpool_limits(1)
