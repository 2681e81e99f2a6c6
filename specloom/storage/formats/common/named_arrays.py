"""Finding the cube and its axes among the named arrays of a NumPy, MATLAB or HDF5 file."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.dimensions import MOST_DIMENSIONS, dimensions_for
from specloom.storage.formats.common.acquisition import MOST_CHANNELS, Acquisition, Unreadable, give
from specloom.storage.formats.common.labels import coordinate_name, is_spectral, split_label, standard_units
from specloom.storage.formats.common.raw import View
from specloom.storage.formats.tables.positions import is_axis


def from_arrays(arrays: Mapping[str, Any], options: Read, kind: str, reversed_axes: bool = False) -> Acquisition:
    """Find the cube and its axes. `reversed_axes` is for MATLAB's HDF5, which lists dimensions last to first."""
    name = _choose(arrays, options)
    values = squeezed(arrays[name])
    shape = values.shape[::-1] if reversed_axes else values.shape
    vectors = {other: array for other, array in arrays.items() if other != name and _length(array) in shape}
    axis = _axis_name(vectors, arrays, options)
    spectral, warnings = _spectral_dimension(shape, _length(vectors[axis]) if axis else None, options)
    places = [size for k, size in enumerate(shape) if k != spectral]
    names, doubts = _layout(
        places, {coordinate_name(other.rpartition("/")[2]): _length(v) for other, v in vectors.items()}
    )
    spatial, warnings = iter(names), warnings + doubts
    dimensions = tuple("spectral" if k == spectral else next(spatial) for k in range(len(shape)))
    sizes, coordinates = dict(zip(dimensions, shape)), {}
    for other, vector in vectors.items():
        label = "spectral" if other == axis else coordinate_name(other.rpartition("/")[2]).replace("names", "name")
        dimension = label if label in sizes else "sample"
        if label in ("spectral", "x", "y", "z", "time", "name") and sizes.get(dimension) == _length(vector):
            stated = getattr(vector, "attrs", {}).get("units", "")
            stated = stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
            units = standard_units(stated) or split_label(other.rpartition("/")[2])[1]
            coordinates[label] = Coordinate(dimension, _whole(vector), units)
    if len(shape) == 3 and {"x", "y"} - set(coordinates) == {"x", "y"}:
        swapped = [
            other
            for other in vectors
            if sizes.get({"x": "y", "y": "x"}.get(other.rpartition("/")[2].lower(), "")) == _length(vectors[other])
        ]
        if len(swapped) == 2:  # the array is (x, y), as the lengths of its coordinates show
            dimensions = tuple({"x": "y", "y": "x"}.get(d, d) for d in dimensions)
            coordinates |= {
                other[-1].lower(): Coordinate(other[-1].lower(), _whole(vectors[other])) for other in swapped
            }
    if len(shape) == 1:
        row = values
        values, dimensions = View((1, *shape), row.dtype, lambda _, part: row[(part,)][None]), ("sample", "spectral")
    elif reversed_axes:
        dimensions = dimensions[::-1]
    return Acquisition(values, dimensions, coordinates, {"format": kind, "dataset": name}, warnings)


def _layout(sizes: list[int], lengths: dict[str, int]) -> tuple[list[str], tuple[str, ...]]:
    """The names of the dimensions beside the spectral one, and any doubt. A stack's vectors may show their order."""
    names = list(dimensions_for(len(sizes)))
    if len(sizes) < MOST_DIMENSIONS:
        return names, ()
    names[0] = "time" if "time" in lengths and "z" not in lengths else "z"
    for order in itertools.permutations(names):
        if all(lengths.get(name, size) == size for name, size in zip(order, sizes)):
            break
    else:
        order = tuple(names)
    doubt = (
        f"The first dimension of {tuple(sizes)} was taken as the layers. If it is not, save vectors x, y and z with it."
    )
    return list(order), (doubt,) * (
        not set(names) & set(lengths) and sizes[0] > min(sizes[1:]) and sizes[0] == sizes[1]
    )


def _length(array: Any) -> int:
    """The length of a vector; 0 for any other array."""
    size = math.prod(array.shape)
    return size if 1 < size <= 64 * MOST_CHANNELS and size in array.shape and array.dtype.kind in "iufU" else 0


def _whole(vector: Any) -> Any:
    return np.asarray(vector[(slice(None),) * len(vector.shape)]).ravel()


def _size(array: Any) -> int:
    return math.prod(array.shape)


def _rank(array: Any) -> int:
    return sum(size > 1 for size in array.shape) if array.dtype.kind in "iuf" and all(array.shape) else 0


def squeezed(array: Any) -> Any:
    if 1 not in array.shape:
        return array

    def compute(*parts: slice) -> Any:
        given = iter(parts)
        values = array[tuple(next(given) if size > 1 else slice(0, 1) for size in array.shape)]
        return np.reshape(values, [part.stop - part.start for part in parts])

    return View(tuple(size for size in array.shape if size > 1), array.dtype, compute)


def _choose(arrays: Mapping[str, Any], options: Read) -> str:
    usable = [name for name, array in arrays.items() if 1 <= _rank(array) <= MOST_DIMENSIONS + 1]
    biggest = max(
        (name for name in arrays if _rank(arrays[name]) > 1), key=lambda name: _size(arrays[name]), default=""
    )
    if biggest not in ("", *usable) and not options.dataset:
        raise Unreadable(
            f"its array {biggest} has the shape {tuple(arrays[biggest].shape)}, and a stack has four sizes"
        )
    listing = ", ".join(f"{name} {tuple(arrays[name].shape)}" for name in usable[:12]) or "none"
    if options.dataset:
        if options.dataset.strip("/") not in usable:
            raise Unreadable(
                f"it has no array {options.dataset!r} of real numbers in 1 to 4 dimensions; it has: {listing}"
            )
        return options.dataset.strip("/")
    if not usable:
        raise Unreadable("it holds no array of real numbers in 1 to 4 dimensions")
    # A small array of four dimensions, such as a few colour pictures, is not what the file is for.
    largest = max(_size(arrays[name]) for name in usable)
    usable = [name for name in usable if _rank(arrays[name]) <= MOST_DIMENSIONS or _size(arrays[name]) == largest]
    most = max(_rank(arrays[name]) for name in usable)
    best = [name for name in usable if _rank(arrays[name]) == most]
    if most == 1 and len(best) > 1:
        best = [name for name in best if not is_spectral(name.rpartition("/")[2]) and name != options.axis]
    best = [name for name in best if name.lower() in ("intensity", "spectra")] or best
    if len(best) != 1:
        raise Unreadable(f"several of its arrays could be the spectra ({listing}); {give('dataset', 'NAME')}")
    return best[0]


def _axis_name(vectors: Mapping[str, Any], arrays: Mapping[str, Any], options: Read) -> str | None:
    if options.axis:
        if options.axis.strip("/") in arrays and options.axis.strip("/") not in vectors:
            raise Unreadable(f"the array {options.axis!r} is not as long as any dimension of the spectra")
        return options.axis.strip("/") if options.axis.strip("/") in vectors else None  # otherwise a file
    numeric = {name: name.rpartition("/")[2] for name, vector in vectors.items() if vector.dtype.kind != "U"}
    named = [name for name, label in numeric.items() if is_spectral(label)]
    others = [name for name, label in numeric.items() if coordinate_name(label) not in ("x", "y", "z", "time")]
    found = named or [name for name in others if is_axis(_whole(vectors[name]).astype(float))]
    if len(found) > 1:
        raise Unreadable(f"any of {', '.join(found[:8])} could be the spectral axis; {give('axis', 'NAME')}")
    return found[0] if found else None


def _spectral_dimension(shape: tuple[int, ...], length: int | None, options: Read) -> tuple[int, tuple[str, ...]]:
    if options.spectral_dimension is not None:
        if not -len(shape) <= options.spectral_dimension < len(shape):
            raise Unreadable(f"its array of shape {shape} has no dimension {options.spectral_dimension}")
        chosen = options.spectral_dimension % len(shape)
        if length not in (None, shape[chosen]):
            raise Unreadable(f"its axis has {length} values, and dimension {chosen} of its spectra has {shape[chosen]}")
        return chosen, ()
    if length and shape.count(length) == 1:
        return shape.index(length), ()
    if length or (len(shape) >= 3 and shape[0] > 2 * max(shape[1:])):
        raise Unreadable(
            f"it is unclear which dimension of {shape} is spectral; {give('spectral_dimension', '0')}, 1 or 2"
        )
    assumed = f"The last dimension of {shape} was taken as spectral. If it is not, {give('spectral_dimension', '0')}."
    return len(shape) - 1, (assumed,) if len(shape) > 1 else ()
