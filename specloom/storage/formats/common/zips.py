"""Files that are zip archives inside."""

import zipfile

from specloom.storage.files.text import largest_expansion
from specloom.storage.formats.common.acquisition import Unreadable
from specloom.storage.formats.common.source_file import SourceFile


def zipped_names(file: SourceFile) -> list[str]:
    """None unless it is a zip archive."""
    return zipfile.ZipFile(file.stream).namelist() if file.start.startswith(b"PK\x03\x04") else []


def open_zip(file: SourceFile) -> zipfile.ZipFile:
    archive, limit = zipfile.ZipFile(file.stream), largest_expansion(file.stream.seek(0, 2))
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise Unreadable(f"it would unpack to over {limit:,} bytes")
    return archive
