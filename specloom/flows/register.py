"""What a campaign or a watcher knows of each acquisition, and its summary.csv and index.html."""

import csv
import json
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace

from specloom.errors import InputError, RunError, SchedulerLost, SpecloomError, Stopped
from specloom.flows.update import Need, Redo, need_of
from specloom.report.index import Row, row_of, write_index, write_summary
from specloom.runtime.destination import Request
from specloom.runtime.progress import Progress
from specloom.runtime.provenance import older_methods
from specloom.searching.index import update_index
from specloom.storage.arrays.groups import Record
from specloom.storage.cubes.source import Source
from specloom.storage.files.at_once import at_once
from specloom.storage.files.distant import remembered
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.files.text import readable
from specloom.storage.results.archive import Archive, Item, identity_of
from specloom.storage.results.ownership import Whereabouts, is_there
from specloom.storage.results.result import Result
from specloom.storage.results.stores import stores_below

_REFRESH_SECONDS = 30
_SUMMARY, _NEW_SUMMARY = "summary.csv", "summary-new.csv"
_FILE = ".register.json"  # only a cache: without it, every result is asked again


@dataclass(frozen=True)
class Basis:
    """What a watcher made a result from, so that a listing can show that it still holds."""

    request: str  # a digest of the recipe and the software
    source: str  # relative to the archive
    entry: str | None
    entries: int  # in that source
    files: list[str]
    identity: str


class Register:
    """The status of each acquisition, from which summary.csv and index.html are written."""

    def __init__(self, archive: Archive, progress: Progress) -> None:
        self.archive, self.progress = archive, progress
        self.rows: dict[str, Row] = {}
        self.others: dict[str, Row] = {}  # by result: those whose sources are not among the acquisitions
        self.news: list[Row] = []  # outcomes that Prefect has not heard of
        self.whereabouts, self.summary_is_held = Whereabouts(archive.output), False
        self.bases: dict[str, Basis] = {}
        self.written = time.monotonic()
        self.indexed: dict[str, Row] = {}

    def recall(self) -> bool:
        """Take up the rows that were last written here for this archive. False if there are none."""
        with naming_faults("read", self.archive.output), suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            saved = json.loads((self.archive.output / _FILE).read())
            if saved["archive"] == self.archive.root.address:
                rows = {row["source"]: Row(**row) for row in saved["rows"]}
                self.bases = {name: Basis(**basis) for name, basis in saved["bases"].items()}
                self.others = {row["result"]: Row(**row) for row in saved.get("others", ())}
                self.rows, self.indexed = rows, dict(rows)
                return True
        return False

    def recall_failures(self) -> None:
        """Take those from summary.csv, for lack of anything better."""
        with naming_faults("read", self.archive.output), suppress(FileNotFoundError, KeyError, csv.Error):
            text = (self.archive.output / _SUMMARY).read().decode("utf-8-sig", "replace")
            for row in csv.DictReader(text.splitlines(keepends=True)):
                if row["status"] == "failed":
                    self.rows[row["source"]] = Row(row["source"], "failed", row["error"])

    def assess(self, items: list[Item], request: Request, redo: Redo = "changed") -> list[Need]:
        """Find what work each needs. One that needs none is recorded as complete."""
        return at_once(lambda item: self._assess(item, request, redo), items, self.archive.is_distant)

    def _assess(self, item: Item, request: Request, redo: Redo) -> Need:
        try:
            with remembered(item.result, fetch=None):
                record = (result := Result(item.result)).record()
                source = Source(item.source, identity_of(item.source) if record else "")
                need = need_of(
                    result, record, replace(request, source=source, recipe=item.recipe(request.recipe)), redo
                )
        except SpecloomError:  # processing it will fail too, and say why
            return Need("unfinished")
        if record and need.kind == "nothing":
            self.rows[item.name] = row_of(item.name, self._link(item), record, older_methods(record))
            self.whereabouts.note_found(item.result, record, item.source)
        return need

    def list_others(self, items: list[Item]) -> None:
        """Keep in the summary the finished results that are of none of these acquisitions."""
        own = {self._link(item) for item in items}
        names = [name for name in stores_below(self.archive.output) if name not in own]
        rows = at_once(self._other_row, names, self.archive.is_distant)
        self.others = {row.result: row for row in rows if row}
        self.rows = {item.name: self.rows[item.name] for item in items if item.name in self.rows}

    def set_aside(self, item: Item) -> None:
        """If an earlier file of this name had another result, list that among the others."""
        earlier = self.rows[item.name].result if item.name in self.rows else ""
        if earlier not in ("", self._link(item)) and (row := self._other_row(earlier)):
            self.others[earlier] = row

    def _other_row(self, name: str) -> Row | None:
        if name in self.others and self.others[name].has_left:
            return self.others[name]
        try:
            record = Result(place := self.archive.output / name).record()
        except InputError:  # of a newer format
            return None
        if not record or record["status"] != "complete":
            return None
        source = self.whereabouts.source_of(place, record)
        if has_left := not is_there(source):
            self.whereabouts.note_left(place, record)
        path = Location(source["path"] or record["source"]["path"])
        label = readable(path.below(self.archive.root) if self.archive.root.contains(path) else path.address)
        entry = record["requested"].get("read", {}).get("dataset")
        row = row_of(f"{label}/{entry}" if entry else label, name, record, older_methods(record))
        return replace(row, has_left=has_left)

    def enter(self, item: Item, finished: "Future[Record]") -> bool:
        """Record the outcome of processing `item`, and return whether it succeeded."""
        self.bases.pop(item.name, None)
        try:
            record = finished.result()
            row = row_of(item.name, self._link(item), record, older_methods(record))
        except (Stopped, SchedulerLost):
            raise
        except Exception as error:
            self.fail(item, str(error) if isinstance(error, SpecloomError) else f"{type(error).__name__}: {error}")
            return False
        self.rows[item.name] = row
        self.news.append(row)
        self.whereabouts.forget(item.result)
        count = len(row.warnings)
        self.progress.note(f"{item.name}: complete" + f", with {count} warning{'s' * (count > 1)}" * bool(count))
        return True

    def fail(self, item: Item, error: str) -> None:
        error = readable(error.replace(f"{self.archive.root}/", ""))
        self.rows[item.name] = Row(item.name, "failed", error)
        self.news.append(self.rows[item.name])
        self.progress.note(f"{item.name}: failed: {error}")

    def write(self, only_if_due: bool = False) -> None:
        if only_if_due and time.monotonic() - self.written < _REFRESH_SECONDS:
            return
        self.written, rows = time.monotonic(), [self.rows[name] for name in sorted(self.rows)]
        own = {row.result for row in rows}
        others = [row for name, row in sorted(self.others.items()) if name not in own]
        self.whereabouts.save()
        self._write_summary(rows + others)
        write_index(self.archive.root, self.archive.output, rows + others)
        changed = {name: row for name, row in self.rows.items() if row.result and self.indexed.get(name) is not row}
        update_index(self.archive.output, [row.result for row in changed.values()])
        self.indexed |= changed
        saved = {"archive": self.archive.root.address, "rows": rows, "others": others, "bases": self.bases}
        (self.archive.output / _FILE).write(json.dumps(saved, default=vars).encode())

    def _write_summary(self, rows: list[Row]) -> None:
        """Windows cannot replace a file that is open in Excel."""
        summary, spare = self.archive.output / _SUMMARY, self.archive.output / _NEW_SUMMARY
        try:
            write_summary(summary, rows)
        except RunError as error:
            if summary.is_s3 or not isinstance(error.__cause__, PermissionError):
                raise
            write_summary(spare, rows)
            if not self.summary_is_held:
                self.progress.note(f"Another program holds {_SUMMARY}, so the new one is {_NEW_SUMMARY}")
            self.summary_is_held = True
            return
        self.summary_is_held = False
        if not spare.is_s3:
            with suppress(RunError):
                spare.remove()

    def _link(self, item: Item) -> str:
        return item.result.below(self.archive.output)
