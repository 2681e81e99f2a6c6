"""One listing of an inbox on S3, from which a look at it is answered without asking about any file."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from specloom.storage.files.location import Location, naming_faults

_FIRST_NAME = re.compile("(/*[^/]+)(/?)")  # a key may have two slashes in a row


@dataclass(frozen=True)
class Listing:
    root: Location
    entries: list[tuple[str, int, str]]  # as `Location.files` gives them

    @classmethod
    def of(cls, root: Location, skip: Location) -> "Listing":
        """Everything below `root`. Results have hundreds of keys each, so it leaps over those in `skip`."""
        from specloom.storage.files.buckets import files_on, is_content, list_page

        skipped = f"{skip.below(root)}/" if root.contains(skip) else "\0"
        entries: list[tuple[str, int, str]] = []
        resume: dict[str, Any] = {}
        while True:
            with naming_faults("list", root):
                found = files_on(page := list_page(root.address, **resume), root.address)
            entries += [file for file in found if is_content(file) and not file[0].startswith(skipped)]
            if not page.get("IsTruncated"):
                return cls(root, sorted(entries))
            resume = {"ContinuationToken": page["NextContinuationToken"]}
            if found and found[-1][0].startswith(skipped):
                resume = {"StartAfter": f"{skip.address[5:].partition('/')[2]}/\U0010ffff"}

    def _below(self, prefix: str) -> list[tuple[str, int, str]]:
        return self.entries[bisect_left(self.entries, (prefix,)) : bisect_left(self.entries, (f"{prefix}\U0010ffff",))]

    def files(self, place: Location) -> Iterator[tuple[str, int, str]]:
        if not self.root.contains(place):
            return place.files()
        name = place.below(self.root)
        at = bisect_left(self.entries, (name,))
        own = [entry for entry in self.entries[at : at + 1] if entry[0] == name]
        return ((key[len(name) + 1 :], size, mark) for key, size, mark in own or self._below(f"{name}/"))

    def children(self, folder: Location) -> list[tuple[str, bool]]:
        prefix = f"{folder.address}/"[len(self.root.address) + 1 :]
        parts = (_FIRST_NAME.findall(key[len(prefix) :])[0] for key, _, _ in self._below(prefix))
        return sorted({name: bool(slash) for name, slash in parts}.items())
