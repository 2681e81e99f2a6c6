"""Requests to S3, and what real buckets answer: narrow policies, public data, and archived objects."""

import errno
import io
import mimetypes
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, BinaryIO, cast

import botocore.session
from botocore.config import Config
from s3fs import S3FileSystem

from specloom.errors import InputError
from specloom.storage.files.at_once import REQUESTS, at_once

File = tuple[str, int, str]  # its name, its size, and a mark that changes when it does

_STORE_RECORDS = ("zarr.json", ".zgroup", ".zarray", ".zmetadata", "intensity/zarr.json")
_BULK = 1000  # keys in one delete, at most
_READ_AHEAD = 2**21  # bytes
_connecting = threading.Lock()


def endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


def s3() -> Any:
    """One connection for all threads, for as long as the AWS settings stay the same."""
    with _connecting:
        return _connect(os.getpid(), *sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))


@cache
def _connect(*_settings: object) -> Any:
    options: dict[str, Any] = {"max_pool_connections": REQUESTS}
    if "response_checksum_validation" in Config.OPTION_DEFAULTS:  # rclone sends a whole object's checksum with a part
        options["response_checksum_validation"] = "when_required"
    return S3FileSystem(
        anon=botocore.session.get_session().get_credentials() is None,  # public data need none
        endpoint_url=endpoint(),
        config_kwargs=options,
        use_listings_cache=False,  # which would hide what other processes write
        max_concurrency=1,  # or each read would first ask for the size
        skip_instance_cache=True,
    )


def answer_of(error: BaseException) -> tuple[int, str]:
    """The HTTP status and S3's own code behind an error of s3fs."""
    response = getattr(error.__cause__, "response", None) or {}
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0), response.get("Error", {}).get("Code", "")


def request(method: str, address: str, **fields: Any) -> Any:
    """One request about the object at an s3:// address."""
    bucket, _, key = address[5:].partition("/")
    with _explained(address):
        return s3().call_s3(method, Bucket=bucket, Key=key, **fields)


def list_page(folder: str, start: str = "", **fields: Any) -> dict[str, Any]:
    """One page of the keys below `folder` whose names begin with `start`."""
    bucket, _, prefix = f"{folder}/"[5:].partition("/")
    with _explained(folder):
        return dict(s3().call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix + start, **fields))


class Bucket:
    """The operations of a `Location` on s3:// addresses, each of which asks S3 itself."""

    def can_list(self, folder: str) -> bool:
        return _if_listable(lambda: list_page(folder, MaxKeys=1)) is not None

    def is_file(self, address: str) -> bool:
        return _head(address) is not None

    def is_folder(self, address: str) -> bool:
        with suppress(FileNotFoundError):
            page = _if_listable(lambda: list_page(address, MaxKeys=1))
            return bool(_store_records(address) if page is None else page.get("Contents") or "/" not in address[5:])
        return False

    def children(self, folder: str) -> list[tuple[str, bool]]:
        """A key may have two slashes in a row. What follows them is listed here, with a slash before its name."""
        found: dict[str, bool] = {}
        for page in _pages(folder, Delimiter="/"):
            found |= {_below(folder, item["Key"]): False for item in page.get("Contents", ())}
            found |= {_below(folder, item["Prefix"]): True for item in page.get("CommonPrefixes", ())}
        if found.pop("/", False):
            found |= {f"/{name}": is_folder for name, is_folder in self.children(f"{folder}/")}
        return sorted({name.removesuffix("/"): is_folder for name, is_folder in found.items() if name}.items())

    def files(self, address: str) -> list[File]:
        """All that lies below a folder, or the file itself with an empty name."""
        listed = _if_listable(lambda: list(listing(address)))
        if not listed and (own := self.own_file(address)):
            return own
        return _store_records(address) if listed is None else sorted(file for file in listed if is_content(file))

    def own_file(self, address: str) -> list[File]:
        return [("", own["ContentLength"], own["ETag"])] if (own := _head(address)) else []

    def read(self, address: str, start: int | None = None, stop: int | None = None) -> bytes:
        with _missing_if_hidden(address), _explained(address):
            return bytes(s3().cat_file(address, start=start, end=stop))

    def size(self, address: str) -> int:
        with _missing_if_hidden(address):
            return int(request("head_object", address)["ContentLength"])

    def modified(self, address: str) -> float | None:
        return own["LastModified"].timestamp() if (own := _head(address)) else None

    def open(self, address: str) -> BinaryIO:
        return cast(BinaryIO, _Object(_Ranges(self, address, self.size(address)), _READ_AHEAD))

    def write(self, address: str, content: bytes, commits: bool = False) -> None:
        request("put_object", address, Body=content, **_content_type(address))

    @contextmanager
    def writing(self, address: str) -> Iterator[BinaryIO]:
        upload = s3().open(address, "wb", autocommit=False, **_content_type(address))
        try:
            with upload:
                yield upload
            upload.commit()
        except BaseException:
            with suppress(Exception):
                upload.discard()
            raise
        if upload.loc > upload.blocksize:  # an earlier try may have been killed, and left large parts
            abort_uploads(address, lambda name: not name)

    def copy(self, source: str, target: str, size: int) -> None:
        bucket, _, key = source[5:].partition("/")
        if size < 2**32:  # S3 copies larger objects only in parts
            request("copy_object", target, CopySource={"Bucket": bucket, "Key": key})
        else:
            s3().cp_file(source, target)

    def remove(self, address: str) -> None:
        below = [f"{address}/{name}" for name, _, _ in listing(address)]
        delete(below or [address] * self.is_file(address))


class _Object(io.BufferedReader):
    def read_runs(self, starts: list[int], size: int) -> list[bytes]:
        """Several pieces of one size, all asked for at once."""
        ranges = cast(_Ranges, self.raw)
        return at_once(lambda start: ranges.bucket.read(ranges.address, start, start + size), starts)


class _Ranges(io.RawIOBase):
    """An object as a file, with one request for each read."""

    def __init__(self, bucket: Bucket, address: str, size: int) -> None:
        self.bucket, self.address, self.size, self.position = bucket, address, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := (0, self.position, self.size)[whence] + offset) < 0:
            raise OSError(errno.EINVAL, "a place before the file's start")
        self.position = position
        return position

    def readall(self) -> bytes:
        return self._next(self.size)

    def readinto(self, buffer: Any) -> int:
        content = self._next(len(buffer))
        buffer[: len(content)] = content
        return len(content)

    def _next(self, most: int) -> bytes:
        start, stop = self.position, min(self.position + most, self.size)
        content = self.bucket.read(self.address, start, stop) if start < stop else b""
        self.position += len(content)
        return content


def listing(folder: str) -> Iterator[File]:
    """Every key below a folder."""
    for page in _pages(folder):
        yield from files_on(page, folder)


def files_on(page: dict[str, Any], folder: str) -> list[File]:
    return [(_below(folder, item["Key"]), item["Size"], str(item.get("ETag"))) for item in page.get("Contents", ())]


def is_content(file: File) -> bool:
    """False for the empty objects by which some programs mark folders."""
    return bool(file[0]) and not file[0].endswith("/")


def delete(addresses: list[str]) -> None:
    """By name. s3fs's own `rm` would read brackets and stars as a pattern."""
    for start in range(0, len(addresses), _BULK):
        if len(some := addresses[start : start + _BULK]) == 1 or not _deleted_in_bulk(some):
            at_once(lambda address: request("delete_object", address), some)


def _deleted_in_bulk(addresses: list[str]) -> bool:
    """Ceph refuses unless the keys may delete in the whole bucket. Older servers want a checksum that boto dropped."""
    keys = [{"Key": address[5:].partition("/")[2]} for address in addresses]
    try:
        answer = s3().call_s3("delete_objects", Bucket=addresses[0].split("/")[2], Delete={"Objects": keys})
    except OSError as error:
        if answer_of(error)[0] in (400, 403, 405, 501):
            return False
        raise
    return not answer.get("Errors")


def abort_uploads(address: str, is_dead: Callable[[str], bool]) -> None:
    """End unfinished uploads at or below an address, chosen by their relative names. They cost money unseen."""
    bucket, _, prefix = address[5:].partition("/")
    with suppress(OSError):  # the keys may not be allowed to list uploads
        for upload in s3().call_s3("list_multipart_uploads", Bucket=bucket, Prefix=prefix).get("Uploads", ()):
            key = upload["Key"]
            if f"{key}/".startswith(f"{prefix}/".lstrip("/")) and is_dead(key[len(prefix) :].lstrip("/")):
                request("abort_multipart_upload", f"s3://{bucket}/{key}", UploadId=upload["UploadId"])


def _pages(folder: str, **fields: Any) -> Iterator[dict[str, Any]]:
    yield (page := list_page(folder, **fields))
    while page.get("IsTruncated"):
        yield (page := list_page(folder, ContinuationToken=page["NextContinuationToken"], **fields))


def _below(folder: str, key: str) -> str:
    return key[len(f"{folder}/"[5:].partition("/")[2]) :]


def _head(address: str) -> dict[str, Any] | None:
    with suppress(FileNotFoundError), _missing_if_hidden(address):
        return dict(request("head_object", address)) if "/" in address[5:] else None
    return None


def _store_records(address: str) -> list[File]:
    """All that can be known of a store that cannot be listed."""
    heads = zip(_STORE_RECORDS, at_once(_head, [f"{address}/{name}" for name in _STORE_RECORDS]))
    return sorted((name, own["ContentLength"], f"{own['ETag']} {own['LastModified']}") for name, own in heads if own)


def _if_listable(ask: Callable[[], Any]) -> Any:
    """None if S3 accepted the keys, and the bucket's policy refused the listing."""
    try:
        return ask()
    except PermissionError as error:
        if answer_of(error)[1] != "AccessDenied":
            raise
        return None


@contextmanager
def _missing_if_hidden(address: str) -> Iterator[None]:
    """Unless the keys may list the whole bucket, S3 refuses a missing key rather than admit that it is missing."""
    try:
        yield
    except PermissionError:
        folder, _, name = address.rpartition("/")
        page = _if_listable(lambda: list_page(folder, name, MaxKeys=1)) or {}
        if any(file[0] == name for file in files_on(page, folder)):
            raise
        raise FileNotFoundError(address) from None


@contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if str(error) in ("None", ""):  # Ceph sends a code, and no message
            error.args = (answer_of(error)[1],)
        if answer_of(error)[1] == "InvalidObjectState":
            raise InputError(
                f"{address} is archived (Glacier). "
                "Restore it with `aws s3api restore-object`, and run again once that is done"
            ) from None
        raise


def _content_type(address: str) -> dict[str, str]:
    """Without one, a browser downloads a report and does not show it."""
    ending = address.rpartition(".")[2].lower()
    if ending in ("html", "htm", "csv"):  # Windows would call a CSV file Excel's
        return {"ContentType": f"text/{'csv' if ending == 'csv' else 'html'}; charset=utf-8"}
    return {"ContentType": mimetypes.types_map[f".{ending}"]} if ending in ("png", "json", "tif") else {}
