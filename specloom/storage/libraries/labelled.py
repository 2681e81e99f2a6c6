"""Spectra with what is known of each: a table's other columns, the names of files and folders, or labels on a map."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from specloom.declarations.preprocessing import Read
from specloom.errors import InputError
from specloom.geometry.coordinates import Array, Coordinate
from specloom.storage.cubes.cube import is_zarr
from specloom.storage.cubes.ingest import cube_coordinates, read_places
from specloom.storage.files.location import Location
from specloom.storage.files.pictures import read_picture
from specloom.storage.files.recipe_file import read_small_file
from specloom.storage.files.text import decode
from specloom.storage.formats import files_of, naming_file, open_acquisition
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.labels import kind_in
from specloom.storage.formats.common.white import is_reference
from specloom.storage.formats.folder import is_visible, natural_key, plain_stem
from specloom.storage.libraries.library import looks_like_a_spectrum

_BESIDE = (".labels.csv", ".labels.png", ".labels.npy")  # after a map's name without its ending
_MOST_OF_A_MAP = 200  # pixels for each of its labels. They are nearly replicates, so more would add little
_MOST_ROWS = 100_000


@dataclass(frozen=True)
class Labelled:
    axis: Coordinate  # ascending
    spectra: Array
    columns: dict[str, Array]
    maps: Array  # the number of the map, or of its labelled patch, that each is a pixel of; or -1
    metadata: dict[str, str]
    warnings: tuple[str, ...] = ()
    headings: dict[str, str] = field(default_factory=dict)  # of the columns, as a table has them


def read_labelled(source: Location, options: Read, labels: Location | None = None) -> Labelled:
    """A folder's come on the axis of its first file, with the columns `folder`, `subfolder`, `file` and `kind`."""
    files_of(source)
    if source.is_file() or is_zarr(source):
        return _of_file(source, options, labels)
    if labels:
        raise InputError(f"--labels is for one map. In a folder, put NAME{_BESIDE[1]} beside each map")
    parts, seen = [], set[Location]()
    for name in _files_below(source, ""):
        if (file := source / name) in seen:
            continue
        seen.update(files_of(file))
        part, folder, stem = _of_file(file, options, None), name.rpartition("/")[0], plain_stem(file.name)
        named = {"folder": folder.partition("/")[0], "subfolder": folder, "file": f"{folder}/{stem}".lstrip("/")}
        for column, text in (named | {"kind": kind_in(stem)}).items():
            part.columns.setdefault(column, np.full(len(part.spectra), text))
        parts.append((name, part))
    if not parts:
        raise InputError(f"{source} holds no spectra")
    return _joined(parts)


def _files_below(root: Location, folder: str, depth: int = 0) -> Iterator[str]:
    for name, is_folder in sorted((root / folder if folder else root).children(), key=lambda c: natural_key(c[0])):
        path = f"{folder}/{name}".lstrip("/")
        if not is_visible(name) or name.lower().endswith(_BESIDE) or is_reference(name):
            continue
        if is_folder and not is_zarr(root / path):
            yield from _files_below(root, path, depth + 1) if depth < 8 else ()  # links can loop
        elif is_folder or looks_like_a_spectrum(name):
            yield path


def _joined(parts: list[tuple[str, Labelled]]) -> Labelled:
    first, owner = parts[0][1], np.repeat(np.arange(len(parts)), [len(part.spectra) for _, part in parts])
    low, high = max(part.axis.values[0] for _, part in parts), min(part.axis.values[-1] for _, part in parts)
    axis = first.axis.values[(first.axis.values >= low) & (first.axis.values <= high)]
    for name, part in parts:
        if len({part.axis.units, first.axis.units} - {""}) > 1 or (
            2 * len(axis) < len(first.axis.values)
            and np.ptp(part.axis.values.clip(*first.axis.values[[0, -1]])) < np.ptp(first.axis.values) * 0.75
        ):
            raise InputError(f"{name} lies on another axis than {parts[0][0]}. Train on spectra of one kind")
    spectra = np.array([np.interp(axis, part.axis.values, row) for _, part in parts for row in part.spectra], "f4")
    columns = {}
    for column in dict.fromkeys(name for _, part in parts for name in part.columns):
        blank = np.nan if all(p.columns[column].dtype.kind in "iuf" for _, p in parts if column in p.columns) else ""
        columns[column] = np.concatenate([p.columns.get(column, np.full(len(p.spectra), blank)) for _, p in parts])
    own = np.concatenate([part.maps for _, part in parts])
    maps = np.where(own < 0, -1, owner if len(set(owner[own >= 0])) > 1 else own)
    warnings = tuple(dict.fromkeys(text for _, part in parts for text in part.warnings))
    headings = {column: heading for _, part in parts for column, heading in part.headings.items()}
    return Labelled(replace(first.axis, values=axis), spectra, columns, maps, first.metadata, warnings[:5], headings)


def _of_file(file: Location, options: Read, labels: Location | None) -> Labelled:
    beside = (file.parent / f"{plain_stem(file.name)}{ending}" for ending in _BESIDE)
    with open_acquisition(file, options) as found:
        coordinates, orders = cube_coordinates(found)
        axis = coordinates.pop("spectral")
        if "sample" not in found.sizes:
            spectra, columns, maps = _of_map(
                file, found, orders, labels or next(filter(Location.is_file, beside), None)
            )
        elif labels or found.sizes["sample"] > _MOST_ROWS:
            raise InputError(
                f"{file} is no map, so it takes no --labels" if labels else f"{file} has over {_MOST_ROWS:,} spectra"
            )
        else:
            with naming_file(file):
                spectra, maps = read_places(found, orders), np.full(found.sizes["sample"], -1)
            columns = {
                name: c.values for name, c in coordinates.items() if name != "sample" or name in found.coordinates
            }
            columns = {name: v if v.dtype.kind in "iuf" else np.array(v.tolist(), str) for name, v in columns.items()}
            if "name" in columns:
                columns.setdefault("kind", np.array([kind_in(str(name)) for name in columns["name"]]))
        headings = {name: c.heading for name, c in coordinates.items() if c.heading}
        return Labelled(axis, spectra.astype("f4"), columns, maps, found.metadata, tuple(found.warnings), headings)


def _of_map(
    file: Location, found: Acquisition, orders: dict[str, Array], labels: Location | None
) -> tuple[Array, dict[str, Array], Array]:
    *places, _ = orders
    shape = tuple(len(orders[name]) for name in places)
    names, marked = _read_labels(labels, shape) if labels else (np.array(["", ""]), np.ones(shape, int))
    patches, chosen = np.zeros(shape, int), []
    for number in np.unique(marked[marked > 0]):
        own = ndimage.label(marked == number, np.ones((3,) * len(shape)))[0]
        patches += (own > 0) * (own + patches.max())
        chosen.append(np.random.default_rng(0).permutation(np.flatnonzero(own))[:_MOST_OF_A_MAP])
    *lines, columns = np.unravel_index(pixels := np.sort(np.concatenate(chosen)), shape)
    spectra, numbers = [], pixels // shape[-1]
    for rows in np.split(np.arange(len(pixels)), np.flatnonzero(np.diff(numbers)) + 1):
        line = {name: orders[name][own[rows[:1]]] for name, own in zip(places, lines)}
        with naming_file(file):
            values = read_places(
                found, line | {places[-1]: orders[places[-1]][columns[rows]], "spectral": orders["spectral"]}
            )
        spectra.append(values.reshape(len(rows), -1))
    return np.vstack(spectra), {"label": names[marked.ravel()[pixels]]} if labels else {}, patches.ravel()[pixels]


def _read_labels(file: Location, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The names, of which the first is none, and each pixel's number among them."""
    if file.name.lower().endswith(".csv"):
        _, *rows = filter(None, csv.reader(decode(read_small_file(file)).splitlines()))
        values = np.full(shape, "", object)
        try:
            for *place, label in rows:
                values[np.unravel_index(np.ravel_multi_index([int(k) for k in place], shape), shape)] = label.strip()
        except ValueError:
            raise InputError(
                f"{file} must have a heading, and then a pixel's row, column and label in each line"
            ) from None
        values = values.astype(str)
    elif (values := read_picture("--labels", file.address)).shape != shape:
        sizes = (" × ".join(map(str, own)) for own in (values.shape, shape))
        raise InputError("{} is {}, and its map {}".format(file, *sizes))
    elif values.dtype.kind != "U":
        values = np.nan_to_num(values).astype(int)
        is_coloured = values.max() > 255 and not file.name.lower().endswith(".npy")
        values = np.where(values != 0, np.char.mod("#%06x" if is_coloured else "%d", values), "")
    names, numbers = np.unique(np.r_[[""], values.ravel()], return_inverse=True)
    if len(names) == 1:
        raise InputError(f"{file} labels no pixel")
    return names, numbers[1:].reshape(shape)
