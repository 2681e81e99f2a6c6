"""Flow runs for acquisitions that are each one task on a worker.

Prefect's engine costs more for each than a small map's own work, so these are entered through its client.
"""

import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cached_property
from typing import Any

from prefect import get_client, task
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import FlowRunCreate
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.logging.loggers import flow_run_logger
from prefect.states import Completed, Failed, Running, to_state_create

from specloom.flows.prefect.runs import parameters_of, specloom_run, warn_unrecorded
from specloom.recipe import Recipe
from specloom.report.headline import headline
from specloom.storage.arrays.groups import Record
from specloom.storage.files.location import Location

_PATIENCE_SECONDS = 2  # for each entry. After that the work goes on, and the entry is made late


@task(name="specloom-run")
def _place_in_parent() -> None:
    """Prefect shows a subflow in its parent as a task."""


class Subflows:
    """One thread makes all entries. On SQLite, writers that meet are refused, and try again only after seconds."""

    def __init__(self, client: SyncPrefectClient, writer: ThreadPoolExecutor) -> None:
        self.client, self.writer = client, writer
        self.closing, self.abandoned = threading.Event(), False

    def run(self, work: Callable[[], Record], source: str, result: Location, recipe: Recipe) -> Record:
        context = FlowRunContext.get()  # a watcher has none
        parent = context.flow_run if context else None
        begun = self._enter(self._begin, parent, result.name, parameters_of(source, result, recipe))
        try:
            record = work()
        except BaseException as error:
            self._enter(self._end, begun, Failed(message=f"{type(error).__name__}: {error}"), [])
            raise
        summary = "; ".join(f"{label}: {value}" for label, value in headline(record))
        self._enter(self._end, begun, Completed(message=summary), record["warnings"])
        return record

    def _enter(self, write: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        def attempt() -> Any:
            try:
                return None if self.abandoned else write(*arguments)
            except Exception as error:
                warn_unrecorded(error)
                self.abandoned = self.closing.is_set()  # each further try would hold up the end for a minute
                return None

        entry = self.writer.submit(copy_context().run, attempt)
        wait([entry], _PATIENCE_SECONDS)
        return entry

    @cached_property
    def _flow(self) -> uuid.UUID:
        return self.client.create_flow(specloom_run)

    def _begin(self, parent: FlowRun | None, name: str, parameters: dict[str, Any]) -> FlowRun:
        key = uuid.uuid4().hex
        place = self.client.create_task_run(_place_in_parent, parent.id, key).id if parent else None
        asked = FlowRunCreate(
            flow_id=self._flow,
            name=name,
            parameters=parameters,
            state=to_state_create(Running()),
            parent_task_run_id=place,
            idempotency_key=key,
        )
        answer = self.client.request("POST", "/flow_runs/", json=asked.model_dump(mode="json", exclude_unset=True))
        return FlowRun.model_validate(answer.json())

    def _end(self, begun: "Future[FlowRun | None]", state: State, warnings: list[str]) -> None:
        if run := begun.result():
            self.client.set_flow_run_state(run.id, state, force=True)
            for warning in warnings:
                flow_run_logger(run, specloom_run).warning("%s", warning)


@contextmanager
def open_subflows() -> Iterator[Subflows]:
    """On the way out, it waits for the entries that are late."""
    with get_client(sync_client=True) as client, ThreadPoolExecutor(1) as writer:
        subflows = Subflows(client, writer)
        try:
            yield subflows
        finally:
            subflows.closing.set()
