"""Reprocessing an archive."""

from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from queue import Empty, SimpleQueue

from specloom.errors import InputError, RunError
from specloom.flows.batch import Batch, Order, batch_on_demand
from specloom.flows.joint import Joint, JointSpectra
from specloom.flows.journal import Journal, open_journal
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
from specloom.storage.results.archive import Archive, Item
from specloom.storage.results.finding import Survey, survey
from specloom.storage.results.walking import CLOSED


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
    if not ((found := survey(archive, register.whereabouts)).items or found.passed_over):
        raise _none_found(archive, found)
    joint = Joint(archive.output, request).current(campaign.redo) if campaign.joint else None
    for order, need in _assessed(campaign, found.items, request, joint, register):
        redo = ", ".join(stage.name for stage in stages_for(request.recipe) if stage.name not in need.keep)
        is_partial = need.kind in ("changed recipe", "older method", "damaged")
        words = f"{need.kind}: {redo or 'the report'}" if is_partial else need.kind
        if need.kind == "nothing":
            older = register.rows[order.item.name].older_methods
            words = f"made by an older method ({', '.join(older)}); --refresh redoes it" if older else "up to date"
        plans.append((order.item.name, "waits for the joint fit" if campaign.joint and not joint else words))
    return plans + [(name, f"passed over: {reason}") for name, reason in found.passed_over.items()]


def run_campaign(campaign: Campaign, progress: Progress) -> tuple[list[Row], int]:
    """A row for each acquisition, and how many were worked on."""
    archive, request = prepare(campaign.archive, campaign.recipe)
    with (
        lock(archive.output, progress.note, campaign.patience),
        batch_on_demand(campaign.options, campaign.parallel, archive, request.recipe, progress) as batch,
    ):
        register = Register(archive, progress)
        items = _items(campaign, archive, request, register)
        joint = None
        if campaign.joint:
            fit = Joint(archive.output, request)
            joint = fit.current(campaign.redo) or fit.fit(items, batch(), campaign.redo, progress)
        assessed = _assessed(campaign, items, request, joint, register)
        if orders := [order for order, need in assessed if need.kind != "nothing"]:
            progress.start("Acquisitions", len(items), len(items) - len(orders))
            _as_flow(campaign, batch(), orders, register, progress)
        register.write()
    return [register.rows[item.name] for item in items], len(orders)


def note_passed_over(passed_over: dict[str, str], progress: Progress) -> None:
    for name in (name for name, reason in passed_over.items() if reason == CLOSED):
        progress.note(f"The folder {name} cannot be read, so any acquisition in it is missed")
    if files := [name for name, reason in passed_over.items() if reason != CLOSED]:
        count = f"{len(files):,} files, such as {files[0]}" if len(files) > 1 else files[0]
        progress.note(f"Passed over {count}. `campaign --dry-run` says why")


def _items(campaign: Campaign, archive: Archive, request: Request, register: Register) -> list[Item]:
    """The acquisitions to process. The register gets the rows of all else."""
    found = survey(archive, register.whereabouts, only=campaign.only)
    if not campaign.only:
        register.list_others(found.items)
        note_passed_over(found.passed_over, register.progress)
    if not found.items:
        if register.others:  # an emptied inbox. A new file of an old name must not be taken for a changed one
            register.write()
        raise _none_found(archive, found, campaign.only)
    if campaign.only and not register.recall():
        register.recall_failures()
        register.assess(everything := survey(archive, register.whereabouts).items, request)
        register.list_others(everything)
    for item in found.items if campaign.only else ():  # a new file of an old name leaves the old result its row
        register.set_aside(item)
    return found.items


def _none_found(archive: Archive, found: Survey, only: str | None = None) -> InputError:
    if only:
        reason = f" ({found.passed_over[only]})" if only in found.passed_over else ""
        return InputError(f"{only} is not an acquisition in {archive.root}{reason}")
    return InputError(f"found no acquisitions under {archive.root}")


def _assessed(
    campaign: Campaign, items: list[Item], request: Request, joint: JointSpectra | None, register: Register
) -> list[tuple[Order, Need]]:
    """Those that a joint fit left out, for their axis, are unmixed by themselves."""
    apart = {item.name for item in items if joint is None or item.name in joint.left_out}
    assessed = {}
    for own, is_apart in ((request, True), (joint.request if joint else request, False)):
        some = [item for item in items if (item.name in apart) == is_apart]
        for item, need in zip(some, register.assess(some, own, campaign.redo)):
            assessed[item.name] = Order(item, own, campaign.redo), need
    return [assessed[item.name] for item in items]


def _as_flow(campaign: Campaign, batch: Batch, orders: list[Order], register: Register, progress: Progress) -> None:
    def work() -> list[Row]:
        with open_journal(register.news, campaign.options.prefect) as journal:
            _work_through(batch, orders, register, journal, progress)
        return [register.rows[order.item.name] for order in orders]

    if not campaign.options.prefect:
        work()
        return
    from specloom.flows.prefect.runs import campaign_as_flow

    campaign_as_flow(work, campaign.archive.root, campaign.archive.output)


def _work_through(batch: Batch, orders: list[Order], register: Register, journal: Journal, progress: Progress) -> None:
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
            journal.write(only_if_due=True)
            with suppress(RunError):  # it is written again at the end
                register.write(only_if_due=True)
    except BaseException:
        batch.engine.stopping.set()
        with suppress(RunError):
            register.write()
        raise
