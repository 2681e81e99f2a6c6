"""A Zarr store in a zip archive, at its top or in one folder. It is unpacked first."""

import tempfile

from specloom.declarations.reader import Reader
from specloom.storage.files.location import Location
from specloom.storage.formats import zarr_store
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.source_file import SourceFile
from specloom.storage.formats.common.zips import open_zip, zipped_names


def _marks(file: SourceFile) -> list[str]:
    return [name for name in zipped_names(file) if name.rpartition("/")[2] in ("zarr.json", ".zgroup", ".zarray")]


def read(file: SourceFile) -> Acquisition:
    folder, archive = file.keep(tempfile.TemporaryDirectory()), open_zip(file)
    archive.extractall(folder)  # it keeps every path inside the folder
    top = archive.extract(min(_marks(file), key=lambda name: name.count("/")), folder)
    return zarr_store.read(Location.of(top).parent, file.options)


READER = Reader(
    name="Zipped Zarr",
    endings=(".zarr.zip", ".zspy"),
    reads="Any store that is read unpacked",
    recognises=lambda file: bool(_marks(file)),
    read=read,
)
