"""Starting a Dask cluster, or joining one."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import Any

from threadpoolctl import threadpool_limits

from specloom.declarations import registry
from specloom.errors import InputError, SpecloomError
from specloom.recipe import Recipe
from specloom.runtime.engine import Engine, ThreadEngine, one_blas_thread
from specloom.runtime.machine import cores, worker_processes
from specloom.runtime.plan import stages_for
from specloom.runtime.provenance import installed_revisions, methods
from specloom.runtime.rejoining import Rejoining, join
from specloom.storage.files.location import Location
from specloom.version import __version__

_MOST_THREADS = 8
_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.worker.profile.enabled": False,
    # Dask's default hands every freed block back to the system, and faulting it in again took a third of the time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@contextmanager
def open_engine(
    workers: int | None = None,
    scheduler: str | None = None,
    processes: bool = False,
    notify: Callable[[str], None] = lambda text: None,
    awaits_scheduler: bool = False,
) -> Iterator[Engine]:
    """Join `scheduler`, or start a cluster on loopback.

    `workers` asks for that many processes. Otherwise every core is used: by threads, which start at once, or
    by `processes`, which can die singly.
    """
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        stack.callback(one_blas_thread.cache_clear)
        if not (scheduler or workers or processes):
            count = min(cores(), _MOST_THREADS)
            yield ThreadEngine(stack.enter_context(ThreadPoolExecutor(count)), count=count)
            return
        import dask
        from distributed import Client

        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_quiet("distributed", "distributed.client", "tornado", "asyncio"))
        if scheduler is None:
            yield Engine(stack.enter_context(Client(_local_cluster(stack, workers), set_as_default=False)))
            return
        try:
            client = join(scheduler)
        except (OSError, ValueError) as error:
            if not awaits_scheduler:
                raise InputError(f"no Dask scheduler answers at {scheduler} ({error}). Check --scheduler") from None
            client = None
        stopping = threading.Event()
        rejoining = stack.enter_context(closing(Rejoining(scheduler, client, stopping, notify)))
        stack.callback(stopping.set)
        yield Engine(rejoining, is_ours=False, stopping=stopping)


@contextmanager
def start_cluster(
    workers: int | None, kind: str | None, options: dict[str, Any], adapt: dict[str, Any]
) -> Iterator[str]:
    """Start local worker processes, or a cluster of the class named `kind`, and give its scheduler's address."""
    if kind is None:
        with open_engine(workers, processes=True) as engine:
            yield engine.client.scheduler.address
        return
    module, _, name = kind.rpartition(".")
    with _without_main_module(), _quiet("distributed", "tornado"):
        try:
            cluster = getattr(import_module(module), name)(**options)
        except (ImportError, AttributeError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"cannot start the cluster class {kind}: {error}") from None
        with cluster:
            if adapt:
                cluster.adapt(**adapt)
            elif workers:
                cluster.scale(workers)
            yield cluster.scheduler_address


def _local_cluster(stack: ExitStack, workers: int | None) -> Any:
    from distributed import LocalCluster

    stack.enter_context(_without_main_module())
    # Left to itself, Dask probes an outside address and serves its pages on every interface.
    start = partial(
        LocalCluster,
        n_workers=workers or worker_processes(),
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        preload="import gc; gc.set_threshold(50_000, 20, 100)",  # searching fresh imports for cycles is slow
    )
    with _deaf_to_ctrl_c():
        return stack.enter_context(start())


def check_workers(engine: Engine, recipe: Recipe | None, places: list[Location]) -> None:
    """Refuse workers that have another Specloom, lack a stage of the recipe, or cannot see `places`."""
    if engine.is_ours:
        return

    def version() -> str:  # sent by value, so that it runs where Specloom is missing
        try:
            return str(__import__("specloom.version").version.__version__)
        except ImportError:
            return "no version"

    for worker, theirs in engine.ask_workers(version).items():
        if theirs != __version__:
            raise InputError(f"the worker {worker} has {theirs} of Specloom. Install {__version__} there")
    ours = methods([stage.name for stage in stages_for(recipe)], {})["revisions"] if recipe else {}
    expected = [place for place in places if place.exists()]
    for worker, (revisions, unseen) in engine.ask_workers(partial(_revisions_and_unseen, expected)).items():
        if unseen:
            raise InputError(f"the worker {worker} cannot see {unseen[0]}. Mount it there, or check its AWS settings")
        for name in (name for name, revision in ours.items() if revisions.get(name) != revision):
            found = f"has revision {revisions[name]} of" if name in revisions else "lacks the stage"
            package = registry.stage_packages().get(name, "the same Specloom as here")
            raise InputError(f"the worker {worker} {found} {name}. Install {package} there")


def _revisions_and_unseen(places: list[Location]) -> tuple[dict[str, int], list[str]]:
    try:
        return installed_revisions(), [str(place) for place in places if not place.exists()]
    except SpecloomError as error:
        return {}, [f"the data ({error})"]


@contextmanager
def _without_main_module() -> Iterator[None]:
    """Keep worker processes from running the caller's script again, so that it needs no `__main__` guard."""
    main = sys.modules["__main__"]
    previous, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = previous


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers started here inherit a blocked SIGINT, so that Ctrl-C reaches only us and we stop them in order."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the block
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
