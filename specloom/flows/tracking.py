"""A run as a Prefect flow: a task, with retries and an artifact, for each stage.

Blocks are plain Dask futures inside those tasks. As Prefect tasks they would cost fifty times as much.
"""

from collections.abc import Callable
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE

from specloom.errors import InputError
from specloom.recipe import Recipe, flatten
from specloom.storage.location import Location

Record = dict[str, Any]


def run_as_flow(walk: Callable[..., Record], source: str, result: Location, recipe: Recipe) -> Record:
    # The parameters are there to be seen in Prefect's UI. Live objects reach the tasks by closure.
    @flow(name="specloom-run", flow_run_name=lambda: result.name, persist_result=False, validate_parameters=False)
    def specloom_run(source: str, result: str, recipe: dict[str, Any]) -> Record:
        """Turn one cube into spectra, maps and a report."""
        return walk(_as_task)

    return specloom_run(source, result.address, recipe.model_dump(mode="json"))


def _as_task(name: str, work: Callable[[], Record]) -> Record:
    @task(
        name=name,
        task_run_name=name,
        retries=2,  # a retry resumes from the ledger
        retry_delay_seconds=[1, 5],
        retry_condition_fn=_may_pass_next_time,
        cache_policy=NO_CACHE,
        persist_result=False,
    )
    def stage() -> Record:
        record = work()
        figures = flatten(record["summary" if "summary" in record else "timings"]) | {"seconds": record.get("seconds")}
        rows = [{"figure": key, "value": str(value)} for key, value in figures.items() if value is not None]
        rows += [{"figure": "warning", "value": warning} for warning in record["warnings"]]
        create_table_artifact(rows, key=f"specloom-{name}", description=f"Summary of the {name} stage")
        for warning in record["warnings"] if "summary" in record else ():
            get_run_logger().warning("%s", warning)
        return record

    return stage()


def _may_pass_next_time(task: Any, task_run: Any, state: Any) -> bool:
    return not isinstance(state.data, InputError)
