"""Many acquisitions on one cluster, several at once, each failing alone."""

import contextvars
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial

from specloom.errors import Busy, InputError, SpecloomError, Stopped
from specloom.flows.run import Options, Services, Step, Tracker, directly, track
from specloom.flows.update import Redo, update
from specloom.kernels.jit import announcing_compilation
from specloom.recipe import Recipe
from specloom.runtime.cluster import check_methods, open_engine
from specloom.runtime.destination import Request
from specloom.runtime.engine import Engine, InlineEngine
from specloom.runtime.progress import Progress
from specloom.storage.archive import Archive, Item, size_of
from specloom.storage.groups import Record
from specloom.storage.result import Result
from specloom.storage.source import open_source

SMALL_BYTES = 2**26  # an acquisition up to this size is one Dask task, so that the client is never the bottleneck
RETRY_SECONDS = (2.0, 10.0, 30.0, 60.0)


@dataclass(frozen=True)
class Order:
    """One acquisition to process, and how."""

    item: Item
    request: Request  # its source is opened where the work is done
    redo: Redo = "changed"
    whole_only: bool = False  # refuse a store with absent chunks


class Batch:
    def __init__(self, engine: Engine, tracker: Tracker, pool: ThreadPoolExecutor, most_large: int) -> None:
        self.engine, self.tracker, self.pool = engine, tracker, pool
        self.room_for_large = threading.Semaphore(most_large)  # these take memory in the client

    def submit(self, order: Order) -> "Future[Record]":
        """Queue an acquisition. It runs in the caller's context, and so as a subflow of the caller's flow."""
        return self.pool.submit(contextvars.copy_context().run, self.process, order)

    def process(self, order: Order) -> Record:
        """Process an acquisition, and retry after an outage. Errors in the input are not retried."""
        for pause in RETRY_SECONDS:
            try:
                return self._attempt(order)
            except Exception as error:
                if isinstance(error, Stopped) or (isinstance(error, InputError) and not isinstance(error, Busy)):
                    raise
                if self.engine.stopping.wait(pause if isinstance(error, SpecloomError) else 0):
                    raise Stopped from None
        return self._attempt(order)

    def _attempt(self, order: Order) -> Record:
        if self.engine.stopping.is_set():
            raise Stopped

        def run_stages(step: Step) -> Record:
            if size_of(order.item.source) <= SMALL_BYTES:
                return step("process", lambda: next(self.engine.map(_whole, None, [order])))
            services = Services(lambda _: nullcontext(self.engine), lambda: nullcontext(lambda inner, *_: inner(step)))
            with self.room_for_large:
                return _update(order, services, _Interruptible(self.engine.stopping))

        return self.tracker(run_stages, str(order.item.source), order.item.result, order.request.recipe)


def _whole(_: None, order: Order) -> Record:
    return _update(order, Services(lambda _: nullcontext(InlineEngine()), lambda: nullcontext(directly)), Progress())


def _update(order: Order, services: Services, progress: Progress) -> Record:
    recipe = order.item.recipe(order.request.recipe)
    source = open_source(order.item.source, recipe.read)
    if order.whole_only and source.cube and source.cube.absent_chunks:
        raise InputError(
            f"{source} lacks {source.cube.absent_chunks} chunks, so it may be half copied. If not, give --sparse"
        )
    return update(
        replace(order.request, source=source, recipe=recipe), Result(order.item.result), order.redo, services, progress
    )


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
        engine = stack.enter_context(open_engine(options.workers, options.scheduler, processes=True))
        engine.check_sees([archive.root, archive.output, *archive.ignore])
        check_methods(engine, recipe)
        working = parallel or min(max(2 * engine.threads, 4), 256)
        pool = ThreadPoolExecutor(parallel or working + 4)  # at any time, some only wait for Prefect
        stack.callback(partial(pool.shutdown, cancel_futures=True))
        stack.callback(engine.stopping.set)
        yield Batch(engine, tracker, pool, working)
