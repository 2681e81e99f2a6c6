"""A run as a Prefect flow: a task, with retries and an artifact, for each stage.

Blocks are plain Dask futures inside those tasks. As Prefect tasks they would cost fifty times as much.
"""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

from prefect import flow, get_run_logger, tags, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import Failed

from specloom.errors import InputError, Stopped
from specloom.flows.prefect.dead_runs import end_earlier_runs, tag_for
from specloom.recipe import Recipe, flatten
from specloom.report.index import Row
from specloom.storage.arrays.groups import Record
from specloom.storage.files.location import Location
from specloom.storage.files.text import readable

T = TypeVar("T")


_work: ContextVar[Callable[[], Record]] = ContextVar("work")  # live objects cannot be a flow's parameters


@flow(name="specloom-run", flow_run_name=lambda: _name(), persist_result=False, validate_parameters=False)
def specloom_run(source: str, result: str, recipe: dict[str, Any]) -> None:
    """Turn one cube into spectra, maps and a report."""
    _work.get()()


def _name() -> str:
    return Location(flow_run.parameters["result"]).name


def run_as_flow(run_stages: Callable[..., Record], source: str, result: Location, recipe: Recipe) -> Record:
    def track(work: Callable[[], Record]) -> None:
        _work.set(work)
        with _sole_writer_of(result):
            specloom_run(readable(source), readable(result.address), recipe.model_dump(mode="json"))

    return _despite_prefect(track, lambda: run_stages(_as_task), lambda: run_stages(lambda name, work: work()))


def campaign_as_flow(work: Callable[[], list[Row]], archive: Location, output: Location) -> None:
    def track(tracked: Callable[[], list[Row]]) -> None:
        @flow(name="specloom-campaign", flow_run_name=lambda: readable(archive.name), persist_result=False)
        def specloom_campaign(archive: str, output: str) -> Any:
            """Process every acquisition in an archive."""
            failed = [{"source": row.source, "error": row.error} for row in tracked() if row.status == "failed"]
            if failed:
                create_table_artifact(failed[:1000], key="specloom-failures")
                return Failed(message=f"{len(failed)} acquisitions failed")
            return None

        with _sole_writer_of(output):
            specloom_campaign(readable(archive.address), readable(output.address), return_state=True)

    _despite_prefect(track, work, work)


def record_acquisitions(rows: list[Row]) -> None:
    """One flow run for them all, with a line of its log and a row of its table for each."""
    failed = sum(row.status == "failed" for row in rows)
    label = rows[0].source + f" and {len(rows) - 1} more" * (len(rows) > 1)

    @flow(name="specloom-acquisitions", flow_run_name=lambda: label, persist_result=False)
    def specloom_acquisitions() -> Any:
        """The outcomes of the acquisitions that finished within a few seconds."""
        logger, table = get_run_logger(), []
        for row in rows:
            outcome = row.error or "; ".join(f"{name}: {value}" for name, value in row.figures)
            logger.log(logging.ERROR if row.error else logging.INFO, "%s: %s", row.source, outcome)
            for warning in row.warnings:
                logger.warning("%s: %s", row.source, warning)
            table.append({"source": row.source, "status": row.status, "result": row.result, "outcome": outcome})
        create_table_artifact(table, key="specloom-acquisitions")
        return Failed(message=f"{failed} of {len(rows)} acquisitions failed") if failed else None

    try:
        specloom_acquisitions(return_state=True)
    except Exception as error:
        warn_unrecorded(error)


@contextmanager
def _sole_writer_of(place: Location) -> Iterator[None]:
    end_earlier_runs(place)
    with tags(tag_for(place)):
        yield


def _despite_prefect(track: Callable[[Callable[[], T]], None], work: Callable[[], T], untracked: Callable[[], T]) -> T:
    """The outcome of the work, even if the Prefect server goes away before it or after it."""
    done: list[T] = []
    failures: list[BaseException] = []

    def observed() -> T:
        try:
            done.append(work())
        except BaseException as error:
            failures.append(error)
            raise
        return done[0]

    try:
        track(observed)
    except Exception as error:
        if not (done or failures):
            warn_unrecorded(error)
    if failures:
        raise failures[0]
    return done[0] if done else untracked()


def warn_unrecorded(error: Exception) -> None:
    warnings.warn(f"Prefect cannot record this run ({type(error).__name__}), so it goes on without", stacklevel=1)


def _as_task(name: str, work: Callable[[], Record]) -> Record:
    @task(
        name=name,
        task_run_name=name,
        retries=2,  # a retry resumes from the checkpoints
        retry_delay_seconds=[1, 5],
        retry_condition_fn=_may_pass_next_time,
        cache_policy=NO_CACHE,
        persist_result=False,
    )
    def stage() -> None:
        records.append(record := work())
        figures = flatten(record["summary" if "summary" in record else "timings"]) | {"seconds": record.get("seconds")}
        rows = [{"figure": key, "value": str(value)[:2000]} for key, value in figures.items() if value is not None]
        rows += [{"figure": "warning", "value": warning} for warning in record["warnings"]]
        for warning in record["warnings"] if name != "report" else ():
            get_run_logger().warning("%s", warning)
        with suppress(Exception):  # the work is done, whether or not the server hears of it
            create_table_artifact(rows, key=f"specloom-{name}", description=f"Summary of the {name} stage")

    records: list[Record] = []
    stage()
    return records[-1]


def _may_pass_next_time(task: Any, task_run: Any, state: Any) -> bool:
    return not isinstance(state.data, InputError | Stopped)
