"""Watching an inbox. It compares the inbox with the results, so nothing is missed while it is down."""

import json
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass

from specloom.errors import RunError, SpecloomError
from specloom.flows.batch import Batch, Order, batch_on_demand
from specloom.flows.campaign import prepare
from specloom.flows.register import Register
from specloom.flows.run import Options
from specloom.flows.update import Redo
from specloom.recipe import Recipe
from specloom.report.index import Row
from specloom.runtime.destination import Request
from specloom.runtime.progress import Progress
from specloom.storage.archive import Archive, Item, find_items, identity_of
from specloom.storage.groups import Record
from specloom.storage.identity import identity as identity_of_files
from specloom.storage.lock import lock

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


def run_watch(watch: Watch, progress: Progress) -> list[Row]:
    archive, request = prepare(watch.archive, watch.recipe)
    with (
        lock(archive.output, progress.note, watch.patience),
        batch_on_demand(watch.options, watch.parallel, archive, request.recipe, progress) as batch,
    ):
        if not watch.once:
            batch()  # a bad set-up should show now, not when the first file lands
        progress.note(f"Watching {archive.root}")
        watcher, began = _Watcher(watch, archive, request, batch, progress), time.monotonic()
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
                return list(watcher.register.rows.values())
            # A large inbox is slow to list, and must not keep the storage busy.
            time.sleep(max(min(watch.settle / 4, 5), 0.2, 4 * (time.monotonic() - started) * (not watch.once)))


class _Watcher:
    def __init__(
        self, watch: Watch, archive: Archive, request: Request, batch: Callable[[], Batch], progress: Progress
    ) -> None:
        self.watch, self.archive, self.request, self.batch = watch, archive, request, batch
        self.register = Register(archive, progress)
        self.seen: dict[str, tuple[str, float]] = {}  # each one's identity, and when it is next due
        self.done: dict[str, str] = {}
        self.items: dict[str, Item] = {}
        self.running: dict[str, tuple[Item, str, Future[Record]]] = {}
        self.recipe = request.recipe.model_dump_json() + json.dumps([request.files, watch.sparse])
        self.failures: dict[str, tuple[str, int, str]] = {}  # identity, attempts, error; kept across restarts
        self.published: dict[str, Row] | None = None
        with suppress(FileNotFoundError, ValueError, KeyError):
            saved = json.loads((archive.output / _FAILURES).read())
            if saved["recipe"] == self.recipe and not watch.options.overwrite:
                self.failures = {name: tuple(failure) for name, failure in saved["failures"].items()}

    def look(self) -> bool:
        """Check the inbox once. Returns whether anything is still settling, or waiting to be tried again."""
        self._collect()
        items = find_items(self.archive, self.items)
        self.items = {item.name: item for item in items}
        settling = [self._consider(item) for item in items if item.name not in self.running]
        for name in set(self.seen) - {item.name for item in items} - set(self.running):
            for memory in (self.seen, self.done, self.failures):
                memory.pop(name, None)
        if self.register.rows != self.published:
            self.register.write()
            self.published = dict(self.register.rows)
        return any(settling)

    def _collect(self) -> None:
        for name, (item, identity, future) in list(self.running.items()):
            if not future.done():
                continue
            del self.running[name]
            if self.register.enter(item, future):
                self.done[name] = identity
                if self.failures.pop(name, None) is None:
                    continue
            else:
                attempts = self._attempts(name, identity) + 1
                self.failures[name] = (identity, attempts, self.register.rows[name].error)
                self.seen[name] = (identity, time.monotonic() + self.watch.settle * 2**attempts)
            (self.archive.output / _FAILURES).write(
                json.dumps({"recipe": self.recipe, "failures": self.failures}).encode()
            )

    def _attempts(self, name: str, identity: str) -> int:
        failed, attempts, _ = self.failures.get(name, ("", 0, ""))
        return attempts if failed == identity else 0

    def _consider(self, item: Item) -> bool:
        try:
            identity = identity_of(item.source)
        except RunError:
            raise
        except SpecloomError:  # such as a header whose data have not come yet
            identity = identity_of_files([item.source])
        if self.done.get(item.name) == identity:
            return False
        attempts = self._attempts(item.name, identity)
        if attempts:
            self.register.rows[item.name] = Row(item.name, "failed", self.failures[item.name][2])
        redo: Redo = "all" if self.watch.options.overwrite and item.name not in self.done else "changed"
        if self.seen.get(item.name, ("",))[0] != identity:
            self.seen[item.name] = (identity, time.monotonic() + self.watch.settle)
            if self.register.assess(item, self.request, redo).kind == "nothing":
                self.done[item.name] = identity
                return False
        if attempts >= self.watch.attempts:
            return False
        if time.monotonic() < self.seen[item.name][1]:
            return True
        order = Order(item, self.request, redo, whole_only=not self.watch.sparse)
        self.running[item.name] = (item, identity, self.batch().submit(order))
        return False
