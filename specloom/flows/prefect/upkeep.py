"""Keeping Prefect's records of a site true, and few."""

import contextvars
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import UUID

import psutil
from prefect import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Crashed

from specloom.flows.prefect.deployments import IDLE

_EVERY_SECONDS = 20
_KEPT = 5  # of the latest idle looks, and of the latest skipped runs


@contextmanager
def keeping_up(deployments: list[UUID]) -> Iterator[None]:
    """Clear up after an earlier `serve`. Then keep freeing the slots of dead runs, and deleting old idle ones."""
    ended, suspects = threading.Event(), set[UUID]()

    def tidy(at_once: bool) -> None:
        with get_client(sync_client=True) as client:
            for deployment in deployments:
                _free_slots(client, deployment, suspects, at_once)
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
    wanted = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, "state": state})
    return list(client.read_flow_runs(flow_run_filter=wanted, **options))


def _free_slots(client: Any, deployment: UUID, suspects: set[UUID], at_once: bool) -> None:
    """Free the slots that Prefect keeps for killed runs. A slot must look idle twice, since runs start slowly."""
    limit = client.read_deployment(deployment).global_concurrency_limit
    runs, alive = _runs(client, deployment, {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}), _living_runs()
    doubtful = {run.id for run in runs if str(run.id) not in alive}
    dead = doubtful if at_once else doubtful & suspects
    for run in dead:
        client.set_flow_run_state(run, Crashed(message="Its process is gone. The next run resumes it."), force=True)
    is_stuck = limit and limit.active_slots and len(dead) == len(runs)
    if is_stuck and (at_once or dead or deployment in suspects):
        client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
    suspects -= {deployment, *(run.id for run in runs)}
    suspects |= (doubtful - dead) | ({deployment} if is_stuck else set())


def _living_runs() -> set[str]:
    found = set()
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            found.add(process.environ().get("PREFECT__FLOW_RUN_ID", ""))
    return found


def _prune(client: Any, deployment: UUID) -> None:
    for name in (IDLE, "Cancelled"):
        runs = _runs(client, deployment, {"name": {"any_": [name]}}, sort=FlowRunSort.EXPECTED_START_TIME_DESC)
        for run in [run for run in runs if name == IDLE or run.start_time is None][_KEPT:]:
            client.delete_flow_run(run.id)
