"""A local path or an s3:// address, and the few file operations that Specloom needs on either."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any, BinaryIO

from specloom.errors import InputError, RunError, SpecloomError
from specloom.storage.files.at_once import at_once

if TYPE_CHECKING:
    from specloom.storage.files.buckets import Bucket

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
        try:
            return cls(Path(text).expanduser().resolve().as_posix())
        except RuntimeError:  # a link to itself, or the home of nobody. It does not exist, as whoever opens it will say
            return cls(Path(text).absolute().as_posix())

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

    @property
    def _bucket(self) -> "Bucket":
        from specloom.storage.files.mirror import objects_at  # s3fs is slow to import

        return objects_at(self.address)

    def is_file(self) -> bool:
        if not self.is_s3:
            return self.path.is_file()
        with naming_faults("reach", self):
            return self._bucket.is_file(self.address)

    def exists(self) -> bool:
        if not self.is_s3:
            return self.path.exists()
        with naming_faults("reach", self):
            return self.is_file() or self._bucket.is_folder(self.address)

    def names(self) -> list[str]:
        """What is directly in this folder; nothing if there is no such folder."""
        return [name for name, _ in self.children()]

    def children(self) -> list[tuple[str, bool]]:
        """The names in this folder, and whether each is a folder."""
        with naming_faults("list", self), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_s3:
                return self._bucket.children(self.address)
            with os.scandir(self.address) as entries:
                return sorted((entry.name, _is_folder(entry)) for entry in entries)
        return []

    def files(self) -> Iterator[tuple[str, int, str]]:
        """The relative name, size and version mark of every file at or below here, in a fixed order."""
        if self.is_s3:
            yield from self._bucket.files(self.address)
            return
        walk = [(self.address, [], [""])] if self.is_file() else os.walk(self.address, followlinks=True)
        for folder, subfolders, names in walk:
            links = [name for name in subfolders if Path(folder, name).is_symlink()]
            loops = {name for name in links if Location.of(Path(folder, name)).contains(Location.of(folder))}
            subfolders[:] = sorted(set(subfolders) - loops)
            for name in sorted(names):
                path = Path(folder, name)
                if status := _status(path):
                    yield Location(path.as_posix()).below(self), status.st_size, str(status.st_mtime_ns)

    def modified(self) -> float | None:
        """When it was last written, in seconds since 1970. None if it is absent, or a folder on S3."""
        if self.is_s3:
            return self._bucket.modified(self.address)
        return status.st_mtime if (status := _status(self.path)) else None

    def can_list(self) -> bool:
        """Whether folders can be listed. False on S3 if the keys may only get objects."""
        return not self.is_s3 or self._bucket.can_list(self.address)

    def open(self) -> BinaryIO:
        return self._bucket.open(self.address) if self.is_s3 else self.path.open("rb")

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        """All of it, or the bytes of a slice."""
        if self.is_s3:
            return self._bucket.read(self.address, start, stop)
        with self.path.open("rb") as file:
            file.seek(start or 0, os.SEEK_END if (start or 0) < 0 else os.SEEK_SET)
            return file.read(-1 if stop is None else stop - (start or 0))

    def write(self, content: bytes, commits: bool = False) -> None:
        """Write the whole file or nothing. One that `commits` says that what was written before it is there."""
        if self.is_s3:
            with naming_faults("write", self):
                self._bucket.write(self.address, content, commits)
            return
        with self.writing() as file:
            file.write(content)

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """A file that appears under this name only once it is whole."""
        with naming_faults("write", self):
            if self.is_s3:
                with self._bucket.writing(self.address) as upload:
                    yield upload
                return
            partial = Path(f"{self.address.rpartition('/')[0]}/.{os.urandom(16).hex()}.partial")
            try:
                with _created(partial) as file:
                    yield file
                partial.replace(self.address)
            except BaseException:
                partial.unlink(missing_ok=True)
                raise

    def copy_to(self, other: "Location") -> None:
        """Copy this file or folder within its storage, with the top `zarr.json` last. Locally, by hard links."""

        def copy(file: tuple[str, int, str]) -> None:
            source, target = (self / file[0], other / file[0]) if file[0] else (self, other)
            if self.is_s3:
                target._bucket.copy(source.address, target.address, file[1])
                return
            target.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(source.path, target.path)  # safe, since files are replaced and never rewritten
            except OSError:
                target.write(source.read())

        with naming_faults("copy", self):
            files = list(self.files())
            for is_last in (False, True):
                at_once(copy, [file for file in files if (file[0] == "zarr.json") == is_last], self.is_s3)

    def remove(self) -> None:
        """Delete this file or folder, if it exists."""
        with naming_faults("remove", self), suppress(FileNotFoundError):
            if self.is_s3:
                self._bucket.remove(self.address)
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


def s3() -> Any:
    from specloom.storage.files import buckets

    return buckets.s3()


def _created(path: Path) -> BinaryIO:
    """Its folder is nearly always there, and asking costs as much as writing a small file."""
    try:
        return path.open("wb")
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("wb")


def _status(path: Path) -> os.stat_result | None:
    """None if it has just gone, or is a link that leads nowhere or to itself."""
    try:
        return path.stat()
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ELOOP):
            raise
        return None


def _is_folder(entry: "os.DirEntry[str]") -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to itself, or to a place that is closed to us
        return False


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
