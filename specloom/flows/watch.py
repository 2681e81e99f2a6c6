"""Watching an inbox. It compares the inbox with the results, so nothing is missed while it is down."""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from specloom.errors import RunError, SpecloomError
from specloom.flows.batch import Batch, Order, batch_on_demand
from specloom.flows.campaign import note_passed_over, prepare
from specloom.flows.journal import Journal, open_journal
from specloom.flows.register import Basis, Register
from specloom.flows.run import Options
from specloom.flows.update import Redo
from specloom.recipe import Recipe
from specloom.report.index import Row
from specloom.runtime.destination import Request
from specloom.runtime.progress import Progress
from specloom.runtime.provenance import installed_revisions
from specloom.storage.arrays.groups import Record
from specloom.storage.files.at_once import at_once
from specloom.storage.files.identity import identity
from specloom.storage.files.listing import Listing
from specloom.storage.files.location import Location
from specloom.storage.files.lock import lock
from specloom.storage.formats import files_of
from specloom.storage.results.archive import Archive, Item
from specloom.storage.results.finding import may_be_project, survey
from specloom.version import __version__

_FAILURES = ".failures.json"


@dataclass(frozen=True)
class Watch:
    archive: Archive
    recipe: Recipe
    options: Options
    parallel: int | None = None
    settle: float = 30.0
    attempts: int = 3
    sparse: bool = False
    once: bool = False  # stop when what was there at the start is done, or has changed
    patience: float = 0


def run_watch(watch: Watch, progress: Progress) -> tuple[list[Row], int]:
    """A row for each acquisition, and how many were worked on."""
    archive, request = prepare(watch.archive, watch.recipe)
    with (
        lock(archive.output, progress.note, watch.patience),
        batch_on_demand(watch.options, watch.parallel, archive, request.recipe, progress) as batch,
    ):
        if not watch.once:
            batch()  # a bad set-up should show now, not when the first file lands
        progress.note(f"Watching {archive.root}")
        watcher = _Watcher(watch, archive, request, batch, progress)
        with open_journal(watcher.register.news, watch.options.prefect) as journal:
            _keep_looking(watcher, journal, progress)
        return list(watcher.register.rows.values()), watcher.worked


def _keep_looking(watcher: "_Watcher", journal: Journal, progress: Progress) -> None:
    watch, began = watcher.watch, time.monotonic()
    while True:
        started = time.monotonic()
        try:
            settling = watcher.look()
        except RunError as error:
            if watch.once:
                raise
            progress.note(f"{error}; trying again")
            settling = True
        if watch.once and not watcher.running and (not settling or started - began > 2 * watch.settle + 1):
            return
        # A large inbox is slow to list, and must not keep the storage busy.
        pause = max(min(watch.settle / 4, 5), 0.2, 4 * (time.monotonic() - started) * (not watch.once))
        journal.write(only_if_due=True)
        if watcher.running or not watch.once:
            watcher.batch().start_more()  # which waits for a scheduler that is away
        time.sleep(pause)


class _Watcher:
    def __init__(
        self, watch: Watch, archive: Archive, request: Request, batch: Callable[[], Batch], progress: Progress
    ) -> None:
        self.watch, self.archive, self.request, self.batch = watch, archive, request, batch
        self.register = Register(archive, progress)
        self.seen: dict[str, tuple[str, float]] = {}  # each one's identity, and when it is next due
        self.running: dict[str, tuple[Item, Basis, Future[Record]]] = {}
        self.placed: dict[str, tuple[Item, Basis]] = {}  # so that none changes the place of its result
        self.results: set[Location] | None = None  # at the last look
        self.most_passed_over = 0
        self.worked, self.redone = 0, set[str]()
        self.recipe = request.recipe.model_dump_json() + json.dumps([request.files, watch.sparse])
        self.failures: dict[str, tuple[str, int, str]] = {}  # identity, attempts, error; kept across restarts
        self.key = hashlib.sha256(f"{self.recipe} {installed_revisions()} {__version__}".encode()).hexdigest()[:16]
        self.published: tuple[dict[str, Row], dict[str, Row], dict[str, Basis]] | None = None
        if not watch.options.overwrite and self.register.recall():
            self.published = self._state()
            self._forget_what_no_longer_holds()
        with suppress(FileNotFoundError, ValueError, KeyError):
            saved = json.loads((archive.output / _FAILURES).read())
            if saved["recipe"] == self.recipe and not watch.options.overwrite:
                self.failures = {name: tuple(failure) for name, failure in saved["failures"].items()}

    def _forget_what_no_longer_holds(self) -> None:
        """Keep the rows of an earlier watcher that had this request, if their results are still there."""
        register, names_in = self.register, cache(lambda folder: set(folder.names()))
        register.bases = {
            name: basis
            for name, basis in register.bases.items()
            if basis.request == self.key and (result := self._item(name).result).name in names_in(result.parent)
        }
        register.rows = {name: register.rows[name] for name in register.bases}

    def _item(self, name: str) -> Item:
        basis, row = self.register.bases[name], self.register.rows[name]
        return Item(name, self.archive.root / basis.source, self.archive.output / row.result, basis.entry)

    def look(self) -> bool:
        """Check the inbox once. Returns whether anything is still settling, or waiting to be tried again."""
        self._collect()
        root, register = self.archive.root, self.register
        listing = Listing.of(root, self.archive.output) if root.is_s3 else None
        files = listing.files if listing else Location.files
        identities = cache(lambda *addresses: identity(map(Location, addresses), files))
        done = {name for name, basis in register.bases.items() if identities(*basis.files) == basis.identity}
        finished = Counter(register.bases[name].source for name in done)
        known = {n: self._item(n) for n in done if finished[register.bases[n].source] == register.bases[n].entries}
        known |= {
            name: item for name, (item, basis) in self.placed.items() if identities(*basis.files) == basis.identity
        }
        known |= {name: item for name, (item, _, _) in self.running.items() if item.entry is None}
        items = self._survey(known, listing)
        entries = Counter(item.source for item in items)
        waiting = [item for item in items if item.name not in done and item.name not in self.running]
        bases = at_once(lambda item: self._basis(item, entries[item.source], identities), waiting, root.is_s3)
        # A project that is not done is opened again, since it may have gained entries.
        self.placed = {
            i.name: (i, basis) for i, basis in zip(waiting, bases) if not (i.entry or may_be_project(i.name))
        }
        self._assess_changed(waiting, bases)
        orders: dict[str, tuple[Order, Basis]] = {}
        settling = [self._consider(item, basis, orders) for item, basis in zip(waiting, bases)]
        if orders:
            futures = self.batch().submit([order for order, _ in orders.values()])
            self.running |= {o.item.name: (o.item, basis, f) for (o, basis), f in zip(orders.values(), futures)}
        for name in (self.seen.keys() | register.bases.keys()) - {item.name for item in items} - set(self.running):
            for memory in (self.seen, self.failures, register.bases):
                memory.pop(name, None)
        if self._state() != self.published or register.summary_is_held:
            register.write()
            self.published = self._state()
        return any(settling)

    def _state(self) -> tuple[dict[str, Row], dict[str, Row], dict[str, Basis]]:
        return dict(self.register.rows), dict(self.register.others), dict(self.register.bases)

    def _survey(self, known: dict[str, Item], listing: Listing | None) -> list[Item]:
        found = survey(self.archive, self.register.whereabouts, known, listing=listing)
        if len(found.passed_over) > self.most_passed_over:
            self.most_passed_over = len(found.passed_over)
            note_passed_over(found.passed_over, self.register.progress)
        results = {item.result for item in found.items} | {item.result for item, _, _ in self.running.values()}
        if self.results is None or self.results - results:  # at the start, or since a source has left
            self.register.list_others(found.items)
        self.results = results
        return found.items

    def _assess_changed(self, items: list[Item], bases: list[Basis]) -> None:
        """Start the settling of what is new or has changed. Some of it has a result that still holds."""
        changed = [(i, basis) for i, basis in zip(items, bases) if self.seen.get(i.name, ("",))[0] != basis.identity]
        needs = self.register.assess([item for item, _ in changed], self.request)
        for item in items:
            self.register.bases.pop(item.name, None)
        for (item, basis), need in zip(changed, needs):
            self.seen[item.name] = (basis.identity, time.monotonic() + self.watch.settle)
            if need.kind == "nothing" and self._redo(item) == "changed":
                self.register.bases[item.name] = basis

    def _redo(self, item: Item) -> Redo:
        return "all" if self.watch.options.overwrite and item.name not in self.redone else "changed"

    def _collect(self) -> None:
        for name, (item, basis, future) in list(self.running.items()):
            if not future.done():
                continue
            del self.running[name]
            self.worked += 1
            if self.register.enter(item, future):
                self.register.bases[name] = basis
                self.redone.add(name)
                if self.failures.pop(name, None) is None:
                    continue
            else:
                attempts = self._attempts(name, basis.identity) + 1
                self.failures[name] = (basis.identity, attempts, self.register.rows[name].error)
                self.seen[name] = (basis.identity, time.monotonic() + self.watch.settle * 2**attempts)
            (self.archive.output / _FAILURES).write(
                json.dumps({"recipe": self.recipe, "failures": self.failures}).encode()
            )

    def _attempts(self, name: str, identity: str) -> int:
        failed, attempts, _ = self.failures.get(name, ("", 0, ""))
        return attempts if failed == identity else 0

    def _basis(self, item: Item, entries: int, identities: Callable[..., str]) -> Basis:
        try:
            files = [file.address for file in files_of(item.source)]
        except RunError:
            raise
        except SpecloomError:  # such as a header whose data have not come yet
            files = [item.source.address]
        source = item.source.below(self.archive.root)
        return Basis(self.key, source, item.entry, entries, files, identities(*files))

    def _consider(self, item: Item, basis: Basis, orders: dict[str, tuple[Order, Basis]]) -> bool:
        """Add it to `orders` if its time has come. Returns whether it still waits."""
        if item.name in self.register.bases:
            return False
        attempts = self._attempts(item.name, basis.identity)
        if attempts:
            self.register.rows[item.name] = Row(item.name, "failed", self.failures[item.name][2])
        if attempts >= self.watch.attempts:
            return False
        if time.monotonic() < self.seen[item.name][1]:
            return True
        orders[item.name] = Order(item, self.request, self._redo(item), whole_only=not self.watch.sparse), basis
        return False
