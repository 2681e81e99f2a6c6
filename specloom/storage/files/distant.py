"""Spans of work in which a place on S3 is remembered, or written without waiting. Local places need neither."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from specloom.storage.files.location import Location, is_storage_fault, naming_faults


@contextmanager
def remembered(place: Location | None, fetch: str | None = "") -> Iterator[None]:
    """For a file or a store that nobody else changes meanwhile. Its small files that end in `fetch` are fetched now."""
    if place is None or not place.is_s3:
        yield
        return
    from specloom.storage.files.mirror import Mirror, in_use, objects_at

    files = None if isinstance(objects_at(place.address), Mirror) else _listed(place)
    if files is None:
        yield
        return
    with in_use(mirror := Mirror(place.address, files)):
        if fetch is not None:
            mirror.fetch_small(fetch)
        yield


@contextmanager
def written_behind(place: Location, confirm_lock: Callable[[], None]) -> Iterator[None]:
    """For a store whose lock this process holds, and which no other process reads or writes meanwhile."""
    if not place.is_s3:
        yield
        return
    from specloom.storage.files.outbox import Outbox, sending_behind

    with naming_faults("list", place):
        outbox = Outbox(place.address, [file for file in place.files() if ".lock/" not in file[0]], confirm_lock)
        outbox.fetch_small()
    with sending_behind(outbox):
        yield


def _listed(place: Location) -> list[tuple[str, int, str]] | None:
    """None if it cannot be listed. Whatever is then asked of S3 itself says why."""
    from specloom.storage.files.buckets import Bucket, is_content, listing

    try:
        return [*filter(is_content, listing(place.address))] or Bucket().own_file(place.address)
    except Exception as error:
        if not (is_storage_fault(error) or isinstance(error, ValueError)):
            raise
        return None
