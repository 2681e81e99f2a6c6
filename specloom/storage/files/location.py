"""A local path or an s3:// address, and the few file operations that Specloom needs on either."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO, cast

from specloom.errors import InputError, RunError, SpecloomError

_STORE_RECORDS = ("zarr.json", ".zgroup", ".zarray", ".zmetadata", "intensity/zarr.json")

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Location:
    """A local path or an S3 address. It holds no credentials, so it can be sent to a worker.

    Its address has forward slashes on every system.
    """

    address: str

    @classmethod
    def of(cls, path: "PathLike | Location") -> "Location":
        if isinstance(path, Location):
            return path
        text = os.fspath(path)
        if text.startswith("s3://"):  # os.path.join puts backslashes into it on Windows
            return cls("s3://" + "/".join(filter(None, text[5:].replace(os.sep, "/").split("/"))))
        if "://" in text and not text.startswith("file://"):
            raise InputError(f"{text}: only local paths and s3:// addresses are supported")
        if not text:
            raise InputError("a path is empty")
        text = re.sub(r"^file://(/(?=[A-Za-z]:))?", "", text)
        if is_windows_absolute(text) and not Path(text).is_absolute():
            raise InputError(f"{text} is a path on Windows. Give the path under which this machine sees it")
        return cls(Path(text).expanduser().resolve().as_posix())

    def __str__(self) -> str:
        return self.address

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.address.rstrip('/')}/{name}")

    @property
    def is_s3(self) -> bool:
        return self.address.startswith("s3://")

    @property
    def path(self) -> Path:
        return Path(self.address)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def parent(self) -> "Location":
        return Location(self.address.rpartition("/")[0] if self.is_s3 else self.path.parent.as_posix())

    def contains(self, other: "Location") -> bool:
        """Whether `other` is this place or lies below it."""
        return f"{other.address}/".startswith(self.address.rstrip("/") + "/")

    def below(self, folder: "Location") -> str:
        """Its name relative to a folder that contains it."""
        return self.address[len(folder.address.rstrip("/")) + 1 :]

    def is_file(self) -> bool:
        return self._s3_kind() == "file" if self.is_s3 else self.path.is_file()

    def exists(self) -> bool:
        return self._s3_kind() is not None if self.is_s3 else self.path.exists()

    def _s3_kind(self) -> str | None:
        """One of "file", "directory" or None. s3fs's own `isfile` would take an outage for a no."""
        with naming_faults("reach", self):
            try:
                return str(s3().info(self.address)["type"])
            except FileNotFoundError:
                return None
            except PermissionError:
                if self.can_list():
                    raise
                return "directory" if self._s3_objects() else None

    def names(self) -> list[str]:
        """What is directly in this folder; nothing if there is no such folder."""
        return [name for name, _ in self.children()]

    def children(self) -> list[tuple[str, bool]]:
        """The names in this folder, and whether each is a folder."""
        with naming_faults("list", self), suppress(FileNotFoundError, NotADirectoryError):
            if not self.is_s3:
                with os.scandir(self.address) as entries:
                    return sorted((entry.name, entry.is_dir()) for entry in entries)
            listed = [
                info
                for info in s3().ls(self.address, detail=True)
                if f"s3://{info['name'].rstrip('/')}" != self.address
            ]
            return sorted({Path(info["name"]).name: info["type"] == "directory" for info in listed}.items())
        return []

    def files(self) -> Iterator[tuple[str, int, str]]:
        """The relative name, size and version mark of every file at or below here, in a fixed order."""
        if self.is_s3:
            for key, info in sorted(self._s3_objects().items()):
                if not key.endswith("/"):
                    yield key[len(self.address) - 4 :], info["size"], str(info.get("ETag"))
            return
        walk = [(self.address, [], [""])] if self.is_file() else os.walk(self.address, followlinks=True)
        for folder, subfolders, names in walk:
            links = [name for name in subfolders if Path(folder, name).is_symlink()]
            loops = {name for name in links if Location.of(Path(folder, name)).contains(Location.of(folder))}
            subfolders[:] = sorted(set(subfolders) - loops)
            for name in sorted(names):
                path = Path(folder, name)
                with suppress(FileNotFoundError):
                    status = path.stat()
                    yield Location(path.as_posix()).below(self), status.st_size, str(status.st_mtime_ns)

    def _s3_objects(self) -> dict[str, Any]:
        try:
            return dict(s3().find(self.address, detail=True))
        except PermissionError:
            if self.can_list():
                raise
        found = {}
        for place in (self, *(self / name for name in _STORE_RECORDS)):  # all that can be known of a store
            with suppress(FileNotFoundError, PermissionError):
                info = s3().info(place.address)
                written = "" if place == self else f" {info['LastModified']}"
                found[place.address[5:]] = {"size": info["size"], "ETag": f"{info['ETag']}{written}"}
        return found

    def can_list(self) -> bool:
        """Whether folders can be listed. False on S3 if the keys may only get objects."""
        if not self.is_s3:
            return True
        from specloom.storage.files.buckets import is_policy

        bucket, _, prefix = f"{self.address[5:]}/".partition("/")
        try:
            s3().call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1)
        except PermissionError as error:
            if not is_policy(error):
                raise
            return False
        return True

    def open(self) -> BinaryIO:
        return cast(BinaryIO, s3().open(self.address, "rb", block_size=2**21)) if self.is_s3 else self.path.open("rb")

    def read(self) -> bytes:
        return bytes(s3().cat_file(self.address)) if self.is_s3 else self.path.read_bytes()

    def write(self, content: bytes) -> None:
        """Write the whole file or nothing."""
        if self.is_s3:
            with naming_faults("write", self):
                s3().pipe_file(self.address, content)
            return
        with self.writing() as file:
            file.write(content)

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """A file that appears under this name only once it is whole."""
        with naming_faults("write", self):
            if self.is_s3:
                upload = s3().open(self.address, "wb", autocommit=False)
                try:
                    with upload:
                        yield upload
                    upload.commit()
                except BaseException:
                    with suppress(Exception):
                        upload.discard()
                    raise
                if upload.loc > upload.blocksize:  # an earlier try may have been killed, and left large parts
                    self.abort_uploads(lambda name: not name)
                return
            self.path.parent.mkdir(parents=True, exist_ok=True)
            partial = self.path.with_name(f".{uuid.uuid4().hex}.partial")
            try:
                with partial.open("wb") as file:
                    yield file
                partial.replace(self.path)
            finally:
                partial.unlink(missing_ok=True)

    def abort_uploads(self, is_dead: Callable[[str], bool]) -> None:
        """End unfinished uploads at or below here, chosen by their relative names. They cost money unseen."""
        bucket, _, prefix = self.address[5:].partition("/")
        with suppress(OSError):  # the keys may not be allowed to list uploads
            for upload in s3().call_s3("list_multipart_uploads", Bucket=bucket, Prefix=prefix).get("Uploads", ()):
                key = upload["Key"]
                if self.contains(Location(f"s3://{bucket}/{key}")) and is_dead(key[len(prefix) :].lstrip("/")):
                    s3().call_s3("abort_multipart_upload", Bucket=bucket, Key=key, UploadId=upload["UploadId"])

    def copy_to(self, other: "Location") -> None:
        """Copy this file or folder within its storage, with the top `zarr.json` last. Locally, by hard links."""
        with naming_faults("copy", self):
            for name in sorted((name for name, _, _ in self.files()), key=lambda name: name == "zarr.json"):
                source, target = (self / name, other / name) if name else (self, other)
                if self.is_s3:
                    s3().cp_file(source.address, target.address)
                    continue
                target.path.parent.mkdir(parents=True, exist_ok=True)
                try:
                    os.link(source.path, target.path)  # safe, since files are replaced and never rewritten
                except OSError:
                    target.write(source.read())

    def remove(self) -> None:
        """Delete this file or folder, if it exists."""
        with naming_faults("remove", self), suppress(FileNotFoundError):
            if self.is_s3:
                _delete_keys(s3().find(self.address))
            elif self.path.is_dir() and not self.path.is_symlink():
                shutil.rmtree(self.path)
            else:
                self.path.unlink()

    def check_reachable(self) -> None:
        """Raise if the bucket is missing or closed to us. S3 answers for a missing bucket much as for a missing key."""
        if not self.is_s3:
            return
        bucket = self.address[5:].partition("/")[0]
        try:
            is_open = self.can_list() or self.exists()
        except FileNotFoundError:
            raise InputError(f"{self}: the bucket {bucket!r} does not exist") from None
        except Exception as error:
            is_ours = isinstance(error, PermissionError | ValueError) or "Credential" in type(error).__name__
            raise (InputError if is_ours else RunError)(
                f"cannot reach {self}: {error}. Check the AWS credentials and AWS_ENDPOINT_URL"
            ) from None
        if not is_open and s3().anon:
            raise InputError(f"cannot reach {self}: it is not public, and no AWS credentials were found")
        if not is_open:
            raise InputError(
                f"cannot reach {self}: it does not exist, or access is denied. Check the AWS credentials and their "
                "policy: a file or a cube needs s3:GetObject, and an archive or a result s3:ListBucket too"
            )


def is_windows_absolute(path: str) -> bool:
    return PureWindowsPath(path).is_absolute() and not path.startswith("/")


def s3(**options: Any) -> Any:
    from specloom.storage.files.buckets import buckets  # s3fs is slow to import

    return buckets(**options)


def _delete_keys(paths: list[str]) -> None:
    """Delete S3 keys by name. s3fs's own `rm` would read brackets and stars as a pattern."""
    for start in range(0, len(paths), 1000):
        bucket, keys = paths[0].partition("/")[0], [path.partition("/")[2] for path in paths[start : start + 1000]]
        try:
            answer = s3().call_s3("delete_objects", Bucket=bucket, Delete={"Objects": [{"Key": key} for key in keys]})
        except PermissionError:  # Ceph refuses a bulk delete unless the keys may delete in the whole bucket
            for key in keys:
                s3().call_s3("delete_object", Bucket=bucket, Key=key)
            continue
        if answer.get("Errors"):
            raise OSError(answer["Errors"][0].get("Message"))


@contextmanager
def naming_faults(action: str, place: object) -> Iterator[None]:
    """Turn a storage fault into an error that says where it happened."""
    try:
        yield
    except SpecloomError:
        raise
    except Exception as error:
        if not is_storage_fault(error):
            raise
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise RunError(f"cannot {action} {place}: the disk is full. Free some space") from error
        raise RunError(f"cannot {action} {place}: {getattr(error, 'strerror', None) or error}") from error


def is_storage_fault(error: BaseException) -> bool:
    """Whether the disk or the network failed, as opposed to the content being wrong."""
    from_network = type(error).__module__.partition(".")[0] in ("botocore", "aiobotocore", "aiohttp", "fsspec")
    return from_network or (isinstance(error, OSError) and type(error).__module__ != "gzip")
