"""Reprocessing an archive."""

from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from queue import Empty, SimpleQueue

from specloom.errors import InputError, RunError
from specloom.flows.batch import Batch, Order, batch_on_demand
from specloom.flows.joint import Joint
from specloom.flows.register import Register
from specloom.flows.run import Options
from specloom.flows.update import Need, Redo
from specloom.recipe import Recipe
from specloom.report.index import Row
from specloom.runtime.destination import Request, make_request
from specloom.runtime.plan import stages_for
from specloom.runtime.progress import Progress
from specloom.storage.arrays.groups import Record
from specloom.storage.cubes.source import Source
from specloom.storage.files.lock import lock
from specloom.storage.results.archive import Archive, Item, find_items


@dataclass(frozen=True)
class Campaign:
    archive: Archive
    recipe: Recipe
    options: Options
    parallel: int | None = None
    joint: bool = False
    only: str | None = None  # process just this acquisition; the others are still listed
    patience: float = 0  # seconds to wait for another campaign on the same output
    refresh: bool = False  # also redo what an older method made

    @property
    def redo(self) -> Redo:
        return "all" if self.options.overwrite else "older" if self.refresh else "changed"


def prepare(archive: Archive, recipe: Recipe) -> tuple[Archive, Request]:
    """Check what can be checked once for all acquisitions."""
    archive.check()
    request = make_request(Source(None, ""), recipe)
    return replace(archive, ignore=tuple(request.locations), splits_projects=not recipe.read.dataset), request


def dry_run(campaign: Campaign) -> list[tuple[str, str]]:
    archive, request = prepare(campaign.archive, campaign.recipe)
    register, plans = Register(archive, Progress()), []
    joint = Joint(archive.output, request).current(campaign.redo) if campaign.joint else None
    for item in _items(archive):
        need = register.assess(item, joint or request, campaign.redo)
        redo = (
            ", ".join(stage.name for stage in stages_for(request.recipe) if stage.name not in need.keep) or "the report"
        )
        words = f"{need.kind}: {redo}" if need.kind in ("changed recipe", "older method") else need.kind
        if need.kind == "nothing":
            older = register.rows[item.name].older_methods
            words = f"made by an older method ({', '.join(older)}); --refresh redoes it" if older else "up to date"
        plans.append((item.name, "waits for the joint fit" if campaign.joint and not joint else words))
    return plans


def run_campaign(campaign: Campaign, progress: Progress) -> tuple[list[Row], int]:
    """A row for each acquisition, and how many were worked on."""
    archive, request = prepare(campaign.archive, campaign.recipe)
    items, register, redo = _items(archive, campaign.only), Register(archive, progress), campaign.redo
    with (
        lock(archive.output, progress.note, campaign.patience),
        batch_on_demand(campaign.options, campaign.parallel, archive, request.recipe, progress) as batch,
    ):
        if campaign.only and not register.recall():
            register.recall_failures()
            for other in find_items(archive):
                register.assess(other, request)
        if campaign.joint:
            joint = Joint(archive.output, request)
            request = joint.current(redo) or joint.fit(items, batch(), redo, progress)
        due = [item for item in items if register.assess(item, request, redo) != Need("nothing")]
        orders = [Order(item, request, redo) for item in due]
        if orders:
            progress.start("Acquisitions", len(items), len(items) - len(orders))
            _as_flow(campaign, batch(), orders, register, progress)
        register.write()
    return [register.rows[item.name] for item in items], len(orders)


def _items(archive: Archive, only: str | None = None) -> list[Item]:
    if not (items := find_items(archive, only=only)):
        lack = f"{only} is not an acquisition in" if only else "found no acquisitions under"
        raise InputError(f"{lack} {archive.root}")
    return items


def _as_flow(campaign: Campaign, batch: Batch, orders: list[Order], register: Register, progress: Progress) -> None:
    def work() -> list[Row]:
        _work_through(batch, orders, register, progress)
        return [register.rows[order.item.name] for order in orders]

    if not campaign.options.prefect:
        work()
        return
    from specloom.flows.prefect.runs import campaign_as_flow

    campaign_as_flow(work, campaign.archive.root, campaign.archive.output)


def _work_through(batch: Batch, orders: list[Order], register: Register, progress: Progress) -> None:
    finished: SimpleQueue[tuple[Item, Future[Record]]] = SimpleQueue()
    left = len(orders)
    try:
        for order, future in zip(orders, batch.submit(orders)):
            future.add_done_callback(partial(lambda item, done: finished.put((item, done)), order.item))
        while left:
            with suppress(Empty):
                register.enter(*finished.get(timeout=1))
                progress.advance()
                left -= 1
            batch.start_more()
            with suppress(RunError):  # it is written again at the end
                register.write(only_if_due=True)
    except BaseException:
        batch.engine.stopping.set()
        with suppress(RunError):
            register.write()
        raise
