"""What a reader of files says about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from specloom.storage.files.location import Location
    from specloom.storage.formats.common.acquisition import Acquisition
    from specloom.storage.formats.common.entries import Entry
    from specloom.storage.formats.common.source_file import SourceFile


@dataclass(frozen=True, kw_only=True)
class Reader:
    """One file format.

    Parameters
    ----------
    name
        What users call the format.
    endings
        Those by which a campaign finds its files, such as ``(".wdf",)``.
    recognises
        Whether a `SourceFile` is in this format. Its content should decide, and not its name.
    read
        Gives the `Acquisition` in a `SourceFile`. For a faulty file it raises `Unreadable`.
    reads
        One line for the docs: which variants of the format are read.
    revision
        Raise it whenever the same file comes to give other values or coordinates.
    files
        For a format that is spread over several files: all of them, given any one. None for other files.
    entries
        For a project file: the measurements in a `SourceFile`, each of which a campaign processes.
        `read` finds the name of one in ``options.dataset``.

    Examples
    --------
    >>> reader = Reader(name="Acme", endings=(".acm",), recognises=lambda file: file.start[:4] == b"ACME", read=print)
    >>> reader.revision
    1
    """

    name: str
    endings: tuple[str, ...]
    recognises: Callable[["SourceFile"], bool]
    read: Callable[["SourceFile"], "Acquisition"]
    reads: str = ""
    revision: int = 1
    files: Callable[["Location"], "list[Location] | None"] = lambda location: None
    entries: Callable[["SourceFile"], "list[Entry]"] | None = None
