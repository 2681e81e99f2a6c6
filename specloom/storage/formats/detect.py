"""Which reader a file needs. Its content decides, not its name."""

import logging
from contextlib import ExitStack

from specloom.declarations import registry
from specloom.declarations.preprocessing import Read
from specloom.declarations.reader import Reader
from specloom.storage.files.location import Location, is_storage_fault
from specloom.storage.formats.common.acquisition import Unreadable
from specloom.storage.formats.common.source_file import SourceFile


def find_reader(location: Location, options: Read, stack: ExitStack) -> tuple[SourceFile, Reader]:
    """The first reader that recognises a file, which can be read while `stack` is open."""
    file = SourceFile(location, options, stack)
    if not file.start:
        raise Unreadable("it is empty")
    return file, next(reader for reader in registry.readers().values() if _recognises(reader, file))


def _recognises(reader: Reader, file: SourceFile) -> bool:
    """Ask a reader about a file. A plug-in sees every file, so its errors must not spoil other formats."""
    try:
        return reader.recognises(file)
    except Exception as error:
        if reader.name not in registry.reader_packages() or is_storage_fault(error):
            raise
        logging.getLogger("specloom").info("The %s reader failed on %s: %s", reader.name, file.name, error)
        return False
