"""An ENVI header and its data in a zip archive. They are unpacked first."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace

from specloom.declarations.reader import Reader
from specloom.storage.files.location import Location
from specloom.storage.formats import envi
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.entries import Entry, choose_entry
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.common.zips import open_zip, zipped_names


def _headers(file: SourceFile) -> list[str]:
    return [name for name in zipped_names(file) if name.lower().endswith(".hdr") and not name.startswith("__MACOSX")]


def read(file: SourceFile) -> Acquisition:
    header = choose_entry([Entry(name, (), name) for name in _headers(file)], file.options.dataset).key
    folder, archive = file.keep(tempfile.TemporaryDirectory()), open_zip(file)
    archive.extractall(folder, [name for name in archive.namelist() if name.startswith(header[:-4])])
    found = envi.read(SourceFile(Location.of(archive.extract(header, folder)), file.options, file.keep(ExitStack())))
    return replace(found, in_place=False)  # each worker would unpack it again


READER = Reader(
    name="Zipped ENVI",
    endings=(".hdr.zip",),
    reads="A header and its data in any zip archive",
    recognises=lambda file: bool(_headers(file)),
    read=read,
)
