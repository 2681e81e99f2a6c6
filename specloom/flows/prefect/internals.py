"""All that is used of Prefect beyond its public interface. pyproject.toml bounds its version for this file's sake."""

import gc
from typing import Any

RUN_VARIABLE = "PREFECT__FLOW_RUN_ID"  # by which a runner tells a process which flow run it is


def flush() -> None:
    """Task states travel as events from a background thread, and must arrive before an embedded server goes."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=15)


def server_app(ephemeral: bool) -> Any:
    """Prefect's own temporary server would outlive a killed run."""
    from prefect.server.api.server import create_app

    gc.freeze()  # or making the app would search all that was imported for cycles
    return create_app(ephemeral=ephemeral, final=True)


def has_started(runner: Any) -> bool:
    return bool(runner.started)


def take_no_more_runs(runner: Any) -> None:
    runner.stopping = True
