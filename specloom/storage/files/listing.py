"""One listing of an inbox on S3, from which a look at it is answered without asking about any file."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from specloom.storage.files.location import Location, naming_faults, s3


@dataclass(frozen=True)
class Listing:
    root: Location
    entries: list[tuple[str, int, str]]  # as `Location.files` gives them

    @classmethod
    def of(cls, root: Location, skip: Location) -> "Listing":
        """Everything below `root`. Results have hundreds of keys each, so it leaps over those in `skip`."""
        bucket, _, prefix = f"{root.address[5:]}/".partition("/")
        skipped = f"{skip.address[6 + len(bucket) :]}/" if root.contains(skip) else None
        entries: list[tuple[str, int, str]] = []
        resume: dict[str, Any] = {}
        while True:
            with naming_faults("list", root):
                page = s3().call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **resume)
            found = [(item["Key"], item["Size"], str(item.get("ETag"))) for item in page.get("Contents", ())]
            entries += [
                (key[len(prefix) :], size, mark)
                for key, size, mark in found
                if not key.endswith("/") and not (skipped and key.startswith(skipped))
            ]
            if not page.get("IsTruncated"):
                return cls(root, sorted(entries))
            resume = {"ContinuationToken": page["NextContinuationToken"]}
            if skipped and found and found[-1][0].startswith(skipped):
                resume = {"StartAfter": f"{skipped}\U0010ffff"}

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
        parts = (key[len(prefix) :].partition("/") for key, _, _ in self._below(prefix))
        return sorted({name: bool(slash) for name, slash, _ in parts}.items())
