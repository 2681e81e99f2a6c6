"""Readers of what instruments and people save: one module for each format."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from specloom.declarations import registry
from specloom.declarations.preprocessing import Read
from specloom.errors import InputError, RunError, SpecloomError
from specloom.storage.cubes.cube import is_zarr
from specloom.storage.files.location import Location, is_storage_fault
from specloom.storage.files.text import NotText
from specloom.storage.formats import envi, zarr_store
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.axis import settle_axis
from specloom.storage.formats.common.entries import Entry, SeveralEntries
from specloom.storage.formats.common.infrared import settle_signal
from specloom.storage.formats.common.placement import place
from specloom.storage.formats.common.stacks import settle_layers, stack_maps
from specloom.storage.formats.common.white import references_beside, with_references
from specloom.storage.formats.detect import find_reader
from specloom.storage.formats.folder import maps_in, read_folder


class NeedsDataset(InputError):
    """The file is a project of several entries, and none was picked."""


@contextmanager
def open_acquisition(location: Location, options: Read) -> Iterator[Acquisition]:
    """Any readable file, folder or store, with its spectra placed and its axis checked."""
    with ExitStack() as stack:
        found = _open(location, options, stack)
        with naming_file(location, only_ours=True):
            yield settle_layers(found, options)


def files_of(location: Location) -> list[Location]:
    """Everything that reading `location` depends on."""
    location.check_reachable()
    if not location.exists():
        raise InputError(f"{location} does not exist")
    with naming_file(location):
        readers = registry.readers().values() if location.is_file() else ()
        return next(filter(None, (reader.files(location) for reader in readers)), [location])


def entries_of(location: Location, options: Read) -> list[Entry]:
    """The measurements in a project file. Other files have none."""
    with ExitStack() as stack, naming_file(location):
        file, reader = find_reader(location, options, stack)
        return reader.entries(file) if reader.entries else []


def _open(location: Location, options: Read, stack: ExitStack) -> Acquisition:
    files_of(location)
    with naming_file(location), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if location.is_file():
            file, reader = find_reader(location, options, stack)
            found = replace(place(settle_axis(reader.read(file), options)), readers={reader.name: reader.revision})
        elif is_zarr(location):
            found = settle_axis(zarr_store.read(location, options), options)
        elif options.volume and (maps := maps_in(location, lambda file, stack: _open(file, options, stack), files_of)):
            return stack_maps(maps, lambda file, stack: _open(file, options, stack), stack)
        else:
            return place(read_folder(location, lambda file, stack: _open(file, options, stack)))
        is_envi = envi.READER.name in found.readers
        beside = references_beside(files_of(location)[0]) if is_envi else {}
        plain = Read(find_white=False, units=options.units, laser=options.laser, raman_shift=options.raman_shift)
        return settle_signal(with_references(found, options, beside, lambda file: _open(file, plain, stack)), options)


@contextmanager
def naming_file(location: Location, only_ours: bool = False) -> Iterator[None]:
    """Put the file's name in a reader's complaint. Libraries meet damage with errors of every kind."""
    try:
        yield
    except (Unreadable, NotText) as error:
        kind = NeedsDataset if isinstance(error, SeveralEntries) else InputError
        raise kind(f"cannot read {location}: {error}") from None
    except Exception as error:
        if only_ours or isinstance(error, SpecloomError):
            raise
        if isinstance(error, PermissionError):
            raise InputError(f"cannot read {location}: permission is denied") from error
        if is_storage_fault(error) and (
            getattr(error, "errno", None) not in (None, 22) or not isinstance(error, OSError)
        ):
            raise RunError(f"cannot read {location}: {error}") from error
        raise InputError(
            f"cannot read {location}: it is truncated or damaged ({error or type(error).__name__})"
        ) from error
