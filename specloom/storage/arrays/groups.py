"""Zarr groups that carry Specloom's own attribute."""

import json
from collections.abc import Iterator
from typing import Any

from specloom.errors import InputError
from specloom.storage.files.distant import remembered
from specloom.storage.files.location import Location, naming_faults

FORMAT = 1

Record = dict[str, Any]  # the attribute, as plain JSON


def read_record(group: Location) -> Record | None:
    """The `specloom` attribute, or None if `group` is not one of ours."""
    with naming_faults("read", group):
        try:
            record = json.loads((group / "zarr.json").read())["attributes"]["specloom"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
    if not isinstance(record, dict):
        return None
    if not isinstance(record.get("format", FORMAT), int) or record.get("format", FORMAT) > FORMAT:
        raise InputError(f"{group} has format {record['format']}, from a newer Specloom. Upgrade to open it")
    return record


def write_record(group: Location, record: Record, consolidate: bool = False, **attributes: Any) -> None:
    """Create or update a group in one atomic write. Consolidate only when nothing more will be added."""
    document: dict[str, Any] = {"zarr_format": 3, "node_type": "group"}
    if consolidate:
        with naming_faults("write", group), remembered(group, fetch="zarr.json"):
            document["consolidated_metadata"] = _inline(dict(_members(group, "")))
    document["attributes"] = attributes | {"specloom": record}
    (group / "zarr.json").write(json.dumps(document).encode(), commits=True)


def _inline(members: dict[str, Any]) -> dict[str, Any]:
    return {"kind": "inline", "must_understand": False, "metadata": members}


def _members(group: Location, prefix: str) -> Iterator[tuple[str, Any]]:
    """The metadata of all that lies below a group, by path."""
    for name in (name for name, is_folder in group.children() if is_folder):
        try:
            document = json.loads((group / f"{name}/zarr.json").read())
            is_group = document["node_type"] == "group"
        except (FileNotFoundError, ValueError, KeyError, TypeError):  # a user's own folder
            continue
        yield prefix + name, document | ({"consolidated_metadata": _inline({})} if is_group else {})
        if is_group:
            yield from _members(group / name, f"{prefix}{name}/")
