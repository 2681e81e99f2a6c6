"""Many acquisitions on one cluster, several at once, each failing alone."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache, partial

from specloom.errors import Busy, InputError, RunError, SchedulerLost, SpecloomError, Stopped
from specloom.flows.run import Options, Services
from specloom.flows.tracker import Step, Tracker, directly, track
from specloom.flows.update import Redo, update
from specloom.kernels.jit import announcing_compilation
from specloom.recipe import Recipe
from specloom.runtime.cluster import check_workers, open_engine
from specloom.runtime.destination import Request
from specloom.runtime.engine import Engine, InlineEngine
from specloom.runtime.progress import Progress
from specloom.storage.arrays.groups import Record
from specloom.storage.cubes.source import source_in_hand
from specloom.storage.results.archive import Archive, Item, size_of
from specloom.storage.results.result import Result

# An acquisition is one Dask task if it is small, or if enough others wait to keep every worker busy.
SMALL_BYTES, _WHOLE_BYTES, _FEWEST_WAITING = 2**26, 2**31, 32
_MOST_AT_ONCE, _MOST_IN_BLOCKS = 512, 16  # those in blocks have their reports drawn by the client
RETRY_SECONDS = (2.0, 10.0, 30.0, 60.0)


@dataclass(frozen=True)
class Order:
    """One acquisition to process, and how."""

    item: Item
    request: Request  # its source is opened where the work is done
    redo: Redo = "changed"
    whole_only: bool = False  # refuse a store with absent chunks


class Batch:
    def __init__(self, engine: Engine, tracker: Tracker, pool: ThreadPoolExecutor, parallel: int | None) -> None:
        self.engine, self.tracker, self.pool, self.parallel = engine, tracker, pool, parallel
        self.room_in_blocks = threading.Semaphore(parallel or (4 if engine.is_ours else _MOST_IN_BLOCKS))
        self.queue: deque[tuple[Callable[[], Record], Future[Record]]] = deque()
        self.in_hand, self.guard = 0, threading.Lock()

    def submit(self, orders: list[Order]) -> "list[Future[Record]]":
        """Queue acquisitions. They run in the caller's context, and so as subflows of the caller's flow."""
        futures = [Future[Record]() for _ in orders]
        self.queue += zip((partial(contextvars.copy_context().run, self.process, order) for order in orders), futures)
        self.start_more()
        return futures

    def start_more(self) -> None:
        """Have more in hand than the workers can take, so that an adaptive cluster grows. Call it now and then."""
        threads = 0
        with suppress(RunError):  # the scheduler has just gone. The next call waits for it
            threads = self.engine.threads
        room = self.parallel or min((2 if self.engine.is_ours else 8) * threads + 4, _MOST_AT_ONCE)
        with self.guard:
            while self.queue and self.in_hand < room and not self.engine.stopping.is_set():
                self.in_hand += 1
                self.pool.submit(self._settle, *self.queue.popleft())

    def _settle(self, work: Callable[[], Record], future: "Future[Record]") -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)
        with self.guard:
            self.in_hand -= 1
        self.start_more()

    def process(self, order: Order) -> Record:
        """Process an acquisition, and retry after an outage. Errors in the input are not retried."""
        for pause in RETRY_SECONDS:
            try:
                return self._attempt(order)
            except Exception as error:
                if isinstance(error, Stopped | SchedulerLost) or (
                    isinstance(error, InputError) and not isinstance(error, Busy)
                ):
                    raise
                if self.engine.stopping.wait(pause if isinstance(error, SpecloomError) else 0):
                    raise Stopped from None
        return self._attempt(order)

    def _attempt(self, order: Order) -> Record:
        if self.engine.stopping.is_set():
            raise Stopped
        if self._runs_whole(order):
            return self.engine.call(_whole, None, order)

        def run_stages(step: Step) -> Record:
            services = Services(
                lambda _: nullcontext(self.engine),
                lambda: nullcontext(lambda inner, *_: inner(step)),
                only_steers=True,
                is_checked=True,
            )
            with self.room_in_blocks:
                return _update(order, services, _Interruptible(self.engine.stopping))

        return self.tracker(run_stages, str(order.item.source), order.item.result, order.request.recipe)

    def _runs_whole(self, order: Order) -> bool:
        has_queue = len(self.queue) >= max(2 * self.engine.threads, _FEWEST_WAITING)
        try:
            return size_of(order.item.source) <= (_WHOLE_BYTES if has_queue else SMALL_BYTES)
        except InputError:  # it fails again on the worker, and is then on record
            return True


def _whole(_: None, order: Order) -> Record:
    return _update(order, Services(lambda _: nullcontext(InlineEngine()), lambda: nullcontext(directly)), Progress())


def _update(order: Order, services: Services, progress: Progress) -> Record:
    recipe = order.item.recipe(order.request.recipe)
    with source_in_hand(order.item.source, recipe.read) as source:
        if order.whole_only and source.cube and source.cube.absent_chunks:
            raise InputError(
                f"{source} lacks {source.cube.absent_chunks} chunks, so it may be half copied. If not, give --sparse"
            )
        request = replace(order.request, source=source, recipe=recipe)
        return update(request, Result(order.item.result), order.redo, services, progress)


class _Interruptible(Progress):
    """Lets a long read in one of the client's threads end when the program is asked to."""

    def __init__(self, stopping: threading.Event) -> None:
        self.stopping = stopping

    def advance(self) -> None:
        if self.stopping.is_set():
            raise Stopped


@contextmanager
def batch_on_demand(
    options: Options, parallel: int | None, archive: Archive, recipe: Recipe, progress: Progress
) -> Iterator[Callable[[], Batch]]:
    """A function whose first call starts the cluster and Prefect, so that having nothing to do costs nothing."""
    with ExitStack() as stack:
        yield cache(lambda: stack.enter_context(_open_batch(options, parallel, archive, recipe, progress)))


@contextmanager
def _open_batch(
    options: Options, parallel: int | None, archive: Archive, recipe: Recipe, progress: Progress
) -> Iterator[Batch]:
    with ExitStack() as stack:
        stack.enter_context(announcing_compilation(progress.note))
        tracker = stack.enter_context(track(options.prefect, progress))
        engine = stack.enter_context(
            open_engine(options.workers, options.scheduler, True, progress.note, options.awaits_scheduler)
        )
        check_workers(engine, recipe, [archive.root, archive.output, *archive.ignore])
        pool = ThreadPoolExecutor(parallel or _MOST_AT_ONCE)
        stack.callback(partial(pool.shutdown, cancel_futures=True))
        stack.callback(engine.stopping.set)
        yield Batch(engine, tracker, pool, parallel)
