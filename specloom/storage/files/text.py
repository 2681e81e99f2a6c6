"""Text as people save it: in any common encoding, with any line ending, perhaps compressed."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any

LONGEST_LINE = 2**26  # characters

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A title in a field of fixed length. NULs among numbers are what a crash leaves, and are refused.
_PADDED = re.compile(r"([^\W\d_][^\x00-\x08\x0e-\x1f]{0,500})\x00{1,500}\s*")
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


class NotText(ValueError):
    """A file cannot be read as text. The message says why."""


def _windows_fallback(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


# Text that is not UTF-8 is nearly always Windows-1252. A wrong guess can spoil a name, but never a number.
codecs.register_error("specloom.windows", _windows_fallback)


def encoding_of(start: bytes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > 0.4 * len(start[:400]) and not min(even, odd):
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8-sig"


def decode(content: bytes) -> str:
    text = content.decode(encoding_of(content), "specloom.windows")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def readable(name: str) -> str:
    """A file's name as text. Python keeps bytes that are not UTF-8 as characters that cannot be written anywhere."""
    return name.encode(errors="surrogateescape").decode(errors="specloom.windows")


def largest_expansion(size: int) -> int:
    """The most bytes that a compressed file of this size may unpack to."""
    return max(2**30, 200 * size)


def text_lines(file: IO[bytes], encoding: str | None = None) -> Iterator[str]:
    """The lines of `file`, without their endings."""
    room = largest_expansion(file.seek(0, 2))
    file = _unpacked(file)
    start = file.read(1024)
    file.seek(0)
    reader = io.TextIOWrapper(file, encoding or encoding_of(start), "specloom.windows")
    while line := reader.readline(LONGEST_LINE):
        room -= len(line)
        if "\0" in line and (padded := _PADDED.fullmatch(line)):
            line = padded[1]
        elif "\0" in line:
            raise NotText("it is neither text nor in a binary format that Specloom reads")
        if len(line) == LONGEST_LINE or room < 0:
            raise NotText(f"it has a line of over {LONGEST_LINE:,} characters, or unpacks to over 200 times its size")
        yield line.rstrip("\n").lstrip("\ufeff")


def _unpacked(file: IO[bytes]) -> Any:
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    if start.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise NotText("it is a workbook, or an archive of several files. Save the table as CSV, or unpack it")
        return archive.open(names[0])
    return next((unpack(file) for mark, unpack in _PACKERS.items() if start.startswith(mark)), file)
