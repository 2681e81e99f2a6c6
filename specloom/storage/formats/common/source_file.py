"""The file that readers are asked about."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from typing import IO, TypeVar

from specloom.declarations.preprocessing import Read
from specloom.storage.files.location import Location
from specloom.storage.files.text import text_lines

Kept = TypeVar("Kept")


class SourceFile:
    """A file, local or on S3, that stays open for as long as its acquisition is being read.

    Attributes
    ----------
    name
        Its name, without the folder.
    start
        Its first 1,024 bytes.
    stream
        The open binary file, at its first byte.
    options
        The recipe's ``read`` section.
    """

    def __init__(self, location: Location, options: Read, stack: ExitStack) -> None:
        self.location, self.name, self.options, self._stack = location, location.name, options, stack
        self._stream = self.open(location)
        self.start = self._stream.read(1024)

    @property
    def stream(self) -> IO[bytes]:
        self._stream.seek(0)
        return self._stream

    def open(self, location: Location) -> IO[bytes]:
        """Open another file for as long as this one."""
        return self._stack.enter_context(location.open())

    def keep(self, resource: AbstractContextManager[Kept]) -> Kept:
        """Enter a context, such as a library's handle or a temporary folder, for as long as this file is open."""
        return self._stack.enter_context(resource)

    def lines(self) -> Iterator[str]:
        """All its lines of text, unpacked and decoded, without their endings."""
        return text_lines(self.open(self.location), self.options.encoding)
