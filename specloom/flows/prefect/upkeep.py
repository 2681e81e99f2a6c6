"""Keeping Prefect's records of a site true, and few."""

import contextvars
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

import psutil
from prefect import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.sorting import FlowRunSort

from specloom.flows.prefect.dead_runs import UNFINISHED, mark_crashed, runs_where
from specloom.flows.prefect.deployments import IDLE
from specloom.flows.prefect.internals import RUN_VARIABLE

_EVERY_SECONDS = 20
_AGAIN, _ATTEMPTS, _REPEATED_WITHIN = "again-", 4, timedelta(days=7)
_KEPT = 5  # of the latest idle looks, and of the latest skipped runs


@contextmanager
def keeping_up(deployments: list[UUID]) -> Iterator[None]:
    """Clear up after an earlier `serve`. Then keep ending dead runs, repeating them, and deleting old idle ones."""
    ended, suspects = threading.Event(), set[UUID]()

    def tidy(at_once: bool) -> None:
        with get_client(sync_client=True) as client:
            for deployment in deployments:
                _free_slots(client, deployment, suspects, at_once)
                _repeat_crashed(client, deployment)
                _prune(client, deployment)

    def keep_tidy() -> None:
        while not ended.wait(_EVERY_SECONDS):
            try:
                tidy(False)
            except Exception as error:  # the server may be away
                logging.getLogger("specloom").info("Prefect's records were not tidied: %s", error)

    tidy(True)
    # The context holds the server's address. Without it, Prefect would start a server of its own.
    threading.Thread(target=contextvars.copy_context().run, args=(keep_tidy,), daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _runs(client: Any, deployment: UUID, state: dict[str, Any], **options: Any) -> list[Any]:
    return runs_where(client, deployment_id={"any_": [deployment]}, state=state, **options)


def _repeat_crashed(client: Any, deployment: UUID) -> None:
    """An announced file has only its one run. A restart of the server crashes that, since its slot is forgotten."""
    since = {"after_": datetime.now(UTC) - _REPEATED_WITHIN}
    for run in _runs(client, deployment, {"type": {"any_": ["CRASHED"]}}, expected_start_time=since):
        attempts = sum(tag.startswith(_AGAIN) for tag in run.tags) + 1
        if "path" in run.parameters and attempts < _ATTEMPTS:
            # The key makes each request after the first do nothing.
            client.create_flow_run_from_deployment(
                deployment,
                parameters=run.parameters,
                tags=[*run.tags, f"{_AGAIN}{attempts}"],
                idempotency_key=str(run.id),
            )


def _free_slots(client: Any, deployment: UUID, suspects: set[UUID], at_once: bool) -> None:
    """Free the slots that Prefect keeps for killed runs. A slot must look idle twice, since runs start slowly."""
    limit = client.read_deployment(deployment).global_concurrency_limit
    runs, alive = _runs(client, deployment, UNFINISHED), _living_runs()
    doubtful = {run.id for run in runs if str(run.id) not in alive}
    dead = doubtful if at_once else doubtful & suspects
    for run in dead:
        mark_crashed(client, run)
    is_stuck = limit and limit.active_slots and len(dead) == len(runs)
    if is_stuck and (at_once or dead or deployment in suspects):
        client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
    suspects -= {deployment, *(run.id for run in runs)}
    suspects |= (doubtful - dead) | ({deployment} if is_stuck else set())


def _living_runs() -> set[str]:
    found = set()
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            found.add(process.environ().get(RUN_VARIABLE, ""))
    return found


def _prune(client: Any, deployment: UUID) -> None:
    for name in (IDLE, "Cancelled"):
        runs = _runs(client, deployment, {"name": {"any_": [name]}}, sort=FlowRunSort.EXPECTED_START_TIME_DESC)
        for run in [run for run in runs if name == IDLE or run.start_time is None][_KEPT:]:
            client.delete_flow_run(run.id)
