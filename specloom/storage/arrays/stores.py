"""Zarr stores at a `Location`."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.storage import LocalStore

from specloom.errors import InputError
from specloom.storage.files.at_once import REQUESTS
from specloom.storage.files.location import Location

Answer = TypeVar("Answer")
_requests = ThreadPoolExecutor(REQUESTS)


def zarr_store(location: Location, read_only: bool = True, whole: bool = False) -> Store:
    """In a `whole` store every chunk was written, so a lost one is an error. Zarr would read it as the fill value."""
    if location.is_s3:
        return _BucketStore(location, read_only, whole)
    return (_WholeLocalStore if whole else LocalStore)(location.path, read_only=read_only)


def _present(root: object, key: str, content: Any) -> Any:
    if content is None and key[-1].isdigit():
        raise InputError(f"the chunk {root}/{key} is missing. Restore the store, or make it again")
    return content


class _WholeLocalStore(LocalStore):
    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return _present(self.root, key, await super().get(key, prototype, byte_range))

    def get_sync(self, key: str, **options: Any) -> Any:
        return _present(self.root, key, super().get_sync(key, **options))


class _BucketStore(Store):
    """It goes through `Location`, and so sees what this process remembers or has yet to send."""

    supports_writes, supports_deletes, supports_listing = True, True, True

    def __init__(self, location: Location, read_only: bool, whole: bool) -> None:
        super().__init__(read_only=read_only)
        self.location, self.whole = location, whole

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _BucketStore) and self.location == other.location

    def __str__(self) -> str:
        return self.location.address

    def with_read_only(self, read_only: bool = False) -> "_BucketStore":
        return _BucketStore(self.location, read_only, self.whole)

    async def get(self, key: str, prototype: Any, byte_range: ByteRequest | None = None) -> Any:
        try:
            content = await _ask(lambda: _read(self._at(key), byte_range))
        except FileNotFoundError:
            return _present(self.location, key, None) if self.whole else None
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _ask(self._at(key).is_file)

    async def set(self, key: str, value: Any) -> None:
        await _ask(lambda: self._at(key).write(value.to_bytes()))

    async def delete(self, key: str) -> None:
        await _ask(self._at(key).remove)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await _ask(self._at(prefix).names):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name, _, _ in await _ask(lambda: [*self._at(prefix).files()]):
            yield f"{prefix.strip('/')}/{name}".strip("/")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    def _at(self, key: str) -> Location:
        return self.location / key.strip("/") if key.strip("/") else self.location


async def _ask(question: Callable[[], Answer]) -> Answer:
    return await asyncio.wrap_future(_requests.submit(question))


def _read(file: Location, part: ByteRequest | None) -> bytes:
    if part is None:
        return file.read()
    if isinstance(part, RangeByteRequest):
        return file.read(part.start, part.end)
    return file.read(part.offset if isinstance(part, OffsetByteRequest) else -part.suffix)
