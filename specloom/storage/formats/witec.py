"""WITec's projects and data files, which hold many measurements beside pictures and notes."""

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.entries import choose_entry
from specloom.storage.formats.common.readout import open_file, read_trace, traces
from specloom.storage.formats.common.source_file import SourceFile


def read(file: SourceFile) -> Acquisition:
    opened = open_file(file)
    return read_trace(opened, choose_entry(traces(opened), file.options.dataset), "WITec project")


READER = Reader(
    name="WITec project",
    endings=(".wip", ".wid"),
    reads="Each spectrum, series and map, as an entry. Not images or filters",
    revision=2,
    recognises=lambda file: file.start.startswith((b"WIT_PR", b"WIT_DA")),
    read=read,
    entries=lambda file: traces(open_file(file)),
)
