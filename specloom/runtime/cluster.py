"""Starting a Dask cluster, or joining one."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import Any

from threadpoolctl import threadpool_limits

from specloom.declarations import registry
from specloom.errors import InputError
from specloom.recipe import Recipe
from specloom.runtime.engine import Engine, ThreadEngine, one_blas_thread
from specloom.runtime.plan import stages_for
from specloom.runtime.provenance import installed_revisions, methods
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
def open_engine(workers: int | None = None, scheduler: str | None = None, processes: bool = False) -> Iterator[Engine]:
    """Join `scheduler`, or start a cluster on loopback.

    `workers` asks for that many processes. Otherwise every core is used: by threads, which start at once, or
    by `processes`, which can die singly.
    """
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        stack.callback(one_blas_thread.cache_clear)
        if not (scheduler or workers or processes):
            count = min(_cores(), _MOST_THREADS)
            yield ThreadEngine(stack.enter_context(ThreadPoolExecutor(count)), count=count)
            return
        import dask
        from distributed import Client

        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_quiet("distributed", "tornado", "asyncio"))
        if scheduler is None:
            yield Engine(stack.enter_context(Client(_local_cluster(stack, workers), set_as_default=False)))
            return
        try:
            client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler} ({error}). Check --scheduler") from None
        _check_workers(client)
        yield Engine(client, is_ours=False)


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


def _cores() -> int:
    """Dask counts them too, but a run on threads does not import it."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _local_cluster(stack: ExitStack, workers: int | None) -> Any:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    stack.enter_context(_without_main_module())
    # Left to itself, Dask probes an outside address and serves its pages on every interface.
    start = partial(
        LocalCluster,
        n_workers=workers or CPU_COUNT,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
    with _deaf_to_ctrl_c():
        return stack.enter_context(start())


def check_methods(engine: Engine, recipe: Recipe) -> None:
    """Refuse workers that lack a stage that the recipe asks for, or have another revision of it."""
    if engine.is_ours:
        return
    ours = methods([stage.name for stage in stages_for(recipe)], {})["revisions"]
    for worker, theirs in engine.client.run(installed_revisions).items():
        for name, revision in ours.items():
            if theirs.get(name) != revision:
                found = f"has revision {theirs[name]} of" if name in theirs else "lacks the stage"
                package = registry.stage_packages().get(name, "the same Specloom as here")
                raise InputError(f"the worker {worker} {found} {name}. Install {package} there")


def _check_workers(client: Any) -> None:
    def installed() -> str:  # sent by value, so that it runs where Specloom is missing
        try:
            return str(__import__("specloom.version").version.__version__)
        except ImportError:
            return "no version"

    for worker, version in client.run(installed).items():
        if version != __version__:
            raise InputError(f"the worker {worker} has {version} of Specloom. Install {__version__} there")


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
