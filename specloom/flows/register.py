"""What a campaign or a watcher knows of each acquisition, and its summary.csv and index.html."""

import csv
import json
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace

from specloom.errors import SpecloomError, Stopped
from specloom.flows.update import Need, Redo, need_of
from specloom.report.index import Row, row_of, write_index
from specloom.runtime.destination import Request
from specloom.runtime.progress import Progress
from specloom.runtime.provenance import older_methods
from specloom.searching.index import update_index
from specloom.storage.arrays.groups import Record
from specloom.storage.cubes.source import Source
from specloom.storage.files.location import naming_faults
from specloom.storage.results.archive import Archive, Item, identity_of
from specloom.storage.results.result import Result

_REFRESH_SECONDS = 30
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
                self.rows, self.indexed = rows, dict(rows)
                return True
        return False

    def recall_failures(self) -> None:
        """Take those from summary.csv, for lack of anything better."""
        with naming_faults("read", self.archive.output), suppress(FileNotFoundError, KeyError, csv.Error):
            text = (self.archive.output / "summary.csv").read().decode("utf-8-sig", "replace")
            for row in csv.DictReader(text.splitlines(keepends=True)):
                if row["status"] == "failed":
                    self.rows[row["source"]] = Row(row["source"], "failed", row["error"])

    def assess(self, item: Item, request: Request, redo: Redo = "changed") -> Need:
        """Find what work `item` needs. If it needs none, record it as complete."""
        try:
            record = Result(item.result).record()
            identity = identity_of(item.source) if record else ""
        except SpecloomError:  # processing it will fail too, and say why
            return Need("unfinished")
        need = need_of(
            record, replace(request, source=Source(item.source, identity), recipe=item.recipe(request.recipe)), redo
        )
        if record and need.kind == "nothing":
            self.rows[item.name] = row_of(item.name, self._link(item), record, older_methods(record))
        return need

    def enter(self, item: Item, finished: "Future[Record]") -> bool:
        """Record the outcome of processing `item`, and return whether it succeeded."""
        self.bases.pop(item.name, None)
        try:
            record = finished.result()
            row = row_of(item.name, self._link(item), record, older_methods(record))
        except Stopped:
            raise
        except Exception as error:
            self.fail(item, str(error) if isinstance(error, SpecloomError) else f"{type(error).__name__}: {error}")
            return False
        self.rows[item.name] = row
        count = len(row.warnings)
        self.progress.note(f"{item.name}: complete" + f", with {count} warning{'s' * (count > 1)}" * bool(count))
        return True

    def fail(self, item: Item, error: str) -> None:
        error = error.replace(f"{self.archive.root}/", "")
        self.rows[item.name] = Row(item.name, "failed", error)
        self.progress.note(f"{item.name}: failed: {error}")

    def write(self, only_if_due: bool = False) -> None:
        if only_if_due and time.monotonic() - self.written < _REFRESH_SECONDS:
            return
        self.written, rows = time.monotonic(), [self.rows[name] for name in sorted(self.rows)]
        write_index(self.archive.root, self.archive.output, rows)
        changed = {name: row for name, row in self.rows.items() if row.result and self.indexed.get(name) is not row}
        update_index(self.archive.output, [row.result for row in changed.values()])
        self.indexed |= changed
        saved = {"archive": self.archive.root.address, "rows": rows, "bases": self.bases}
        (self.archive.output / _FILE).write(json.dumps(saved, default=vars).encode())

    def _link(self, item: Item) -> str:
        return item.result.below(self.archive.output)
