"""Which source a result belongs to. It is never given to another, even after its own has left."""

import json
from contextlib import suppress
from typing import Any

from specloom.errors import SpecloomError
from specloom.storage.arrays.groups import Record
from specloom.storage.files.at_once import at_once
from specloom.storage.files.birth import birth_of
from specloom.storage.files.identity import is_copy
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.results.archive import identity_of

_FILE = ".sources.json"


class Whereabouts:
    """What has become of sources since their results were made: some have moved, and some have left."""

    def __init__(self, output: Location) -> None:
        self.output, self.saved = output, dict[str, Any]()
        with naming_faults("read", output), suppress(FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            self.saved = dict(json.loads((output / _FILE).read()))
        self.changes = dict(self.saved)  # for a result: the fields of its record's `source` that no longer hold

    def source_of(self, result: Location, record: Record) -> Record:
        """As in the record, brought up to date. The path of a source that has left is empty."""
        change = self.changes.get(result.below(self.output), {})
        return dict(record["source"] | (change if change.get("identity") == record["source"]["identity"] else {}))

    def own_result(self, source: Location, namesakes: dict[Location, Record]) -> Location | None:
        """Among results that were made from a file of this name: that of the same data, or else of this very file."""
        sources = {place: self.source_of(place, record) for place, record in namesakes.items()}
        at_path = [place for place in sources if sources[place]["path"] == source.address]
        is_new = {place: sources[place].get("created") not in (None, birth_of(source)) for place in at_path}
        own = [place for place in at_path if not is_new[place] or namesakes[place]["status"] in ("running", "failed")]
        if len(own) < len(sources) or len(own) > 1:
            with suppress(SpecloomError):  # it cannot be read, and will fail alone
                now = identity_of(source)
                own = [place for place in own or sources if is_copy(sources[place]["identity"], now)] or own
        return own[-1] if own else None

    def note_found(self, result: Location, record: Record, source: Location) -> None:
        """The result's data are at `source`. A copy takes over only once the original has gone."""
        before, now = self.source_of(result, record), {"path": source.address, "created": birth_of(source)}
        is_same_path = before["path"] == now["path"]
        if (is_same_path and before.get("created") in (None, now["created"])) or (
            not is_same_path and is_there(before)
        ):
            return
        self._note(result, record, now)

    def note_left(self, result: Location, record: Record) -> None:
        self._note(result, record, {"path": ""})

    def forget(self, result: Location) -> None:
        """It has been made again, so its record is true."""
        self.changes.pop(result.below(self.output), None)

    def save(self) -> None:
        if self.changes != self.saved:
            (self.output / _FILE).write(json.dumps(self.changes).encode())
            self.saved = dict(self.changes)

    def _note(self, result: Location, record: Record, change: Record) -> None:
        self.changes[result.below(self.output)] = change | {"identity": record["source"]["identity"]}


def is_there(source: Record) -> bool:
    """Whether a record's `source` is still at its path. One that cannot be asked may well be."""
    place = Location(source["path"])
    try:
        return "/" in place.address and place.exists() and source.get("created") in (None, birth_of(place))
    except (SpecloomError, OSError):
        return True


def locate_source(result: Location, record: Record) -> Location:
    """Where its data are now. Sources and results that were moved together have kept the end of their path."""
    recorded = Location(record["source"]["path"])
    if _holds_data(recorded, record):
        return recorded
    ends, folders = recorded.address.removeprefix("s3://").split("/"), result.address.split("/")
    starts = ["/".join(folders[:depth]) for depth in range(len(folders) - 1, 2 if result.is_s3 else 0, -1)]
    places = [Location("/".join([start, *ends[k:]])) for start in starts for k in range(1, len(ends))]
    there = at_once(lambda place: _holds_data(place, record), places, result.is_s3)
    return next((place for place, holds in zip(places, there) if holds), recorded)


def _holds_data(place: Location, record: Record) -> bool:
    try:
        return is_copy(record["source"]["identity"], identity_of(place))
    except (SpecloomError, OSError):
        return False
