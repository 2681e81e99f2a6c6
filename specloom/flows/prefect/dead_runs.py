"""Flow runs whose process was killed. Prefect would show them as running for ever."""

import hashlib
import socket
from typing import Any

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Crashed

from specloom.storage.files.location import Location

UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}


def tag_for(place: Location) -> str:
    """For the flow runs that write there, and their subflows. The same path on another machine is another place."""
    name = place.address if place.is_s3 else f"{socket.gethostname()}:{place}"
    return f"specloom-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:12]}"


def end_earlier_runs(place: Location) -> None:
    """Whoever holds the lock of `place` knows that no other run that writes there is alive."""
    with get_client(sync_client=True) as client:
        for run in runs_where(client, tags={"all_": [tag_for(place)]}, state=UNFINISHED):
            mark_crashed(client, run.id)


def mark_crashed(client: Any, run: Any) -> None:
    """With its subflows."""
    for subflow in runs_where(client, parent_flow_run_id={"any_": [run]}, state=UNFINISHED):
        mark_crashed(client, subflow.id)
    client.set_flow_run_state(run, Crashed(message="Its process is gone. The next run resumes it."))


def runs_where(client: Any, sort: Any = None, **conditions: Any) -> list[Any]:
    return list(client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(conditions), sort=sort))
