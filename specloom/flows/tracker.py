"""How a run's stages are called: directly, or as the tasks of a Prefect flow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from specloom.errors import Stopped
from specloom.flows.prefect.server import Api, starting_api
from specloom.recipe import Recipe
from specloom.runtime.progress import Progress
from specloom.storage.arrays.groups import Record
from specloom.storage.files.location import Location

Step = Callable[[str, Callable[[], Record]], Record]  # runs one named piece of work
Stages = Callable[[Step], Record]
Tracker = Callable[[Stages, str, Location, Recipe], Record]


def directly(run_stages: Stages, source: str, result: Location, recipe: Recipe) -> Record:
    return run_stages(lambda name, work: work())


@contextmanager
def track(prefect: bool, progress: Progress, head_start: bool = False) -> Iterator[Tracker]:
    """With a `head_start`, the one run that it is for does not wait for an embedded server."""
    if not prefect:
        yield directly
        return
    with starting_api(progress) as api:
        if head_start and api.starting:
            yield partial(_with_head_start, api)
            return
        with api.connected():
            from specloom.flows.prefect.runs import run_as_flow

            yield run_as_flow


def _with_head_start(api: Api, run_stages: Stages, source: str, result: Location, recipe: Recipe) -> Record:
    """Stages that end before the server is up are entered in the flow afterwards."""
    done: dict[str, Record] = {}

    def early(name: str, work: Callable[[], Record]) -> Record:
        if api.starting and api.starting.done():
            raise Stopped
        done[name] = work()
        return done[name]

    def resumed(step: Step) -> Record:
        return run_stages(lambda name, work: step(name, lambda: done.get(name) or work()))

    with suppress(Exception):  # the flow comes to the same place again, and records the failure or retries
        run_stages(early)
    with api.connected():
        from specloom.flows.prefect.runs import run_as_flow

        return run_as_flow(resumed, source, result, recipe)
