"""Grouping a library's entries into classes, such as PE, by a table or by their folders."""

import csv

from specloom.errors import InputError
from specloom.storage.files.location import Location
from specloom.storage.files.text import text_lines
from specloom.storage.formats import files_of, naming_file
from specloom.storage.formats.folder import plain_stem
from specloom.storage.libraries.library import Reference


def classes_of(entries: list[Reference], table: Location | None, depth: int) -> list[str]:
    """An entry that neither places is a class of its own."""
    listed = _read_table(table) if table else {}
    if table and not any(entry.name.casefold() in listed for entry in entries):
        raise InputError(
            f"fingerprint.classes: the first column of {table} has none of the library's names, "
            f"such as {entries[0].name!r}"
        )
    folders = [entry.folder.split("/")[:depth][-1] if depth else "" for entry in entries]
    if depth and not any(folders):
        raise InputError("fingerprint.class_folders is set, and the library has no spectra in subfolders")
    return [listed.get(entry.name.casefold()) or folder or entry.name for entry, folder in zip(entries, folders)]


def _read_table(table: Location) -> dict[str, str]:
    files_of(table)
    with naming_file(table), table.open() as file:
        lines = list(text_lines(file))
    splits = ([row for row in csv.reader(lines, delimiter=mark) if len(row) > 1] for mark in "\t;,")
    rows = [[" ".join(cell.split()) for cell in row] for row in max(splits, key=len)]
    # An entry may be listed by its file's name.
    return {name.casefold(): row[1] for form in (plain_stem, str) for row in rows if (name := form(row[0]))}
