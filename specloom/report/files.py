"""The kinds of file that stages export: tables, spectra, maps and cubes."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from specloom.report.parts import colour
from specloom.storage.cubes.cube import open_cube
from specloom.storage.export.exchange import write_csv, write_envi, write_tiff
from specloom.storage.export.ome_writer import write_ome_zarr
from specloom.storage.files.location import Location
from specloom.storage.formats.common.raw import View
from specloom.storage.results.result import Result

Export = tuple[tuple[str, ...], Callable[..., None]]  # the names of some files, and what writes them


def cube_files(name: str, location: Location) -> Export:
    return (f"{name}.dat", f"{name}.hdr"), partial(write_envi, cube=open_cube(location))


def table_file(name: str, header: list[str], rows: Any) -> Export:
    return (f"{name}.csv",), partial(write_csv, header=header, rows=rows)


def _labelled(name: str, units: str) -> str:
    return f"{name} ({units})" if units else name


def spectra_file(name: str, result: Result, path: str, labels: list[str]) -> Export:
    axis = result.coordinate(f"{path.partition('/')[0]}/spectral")
    rows = np.column_stack([axis.values, result.read(path).T]).tolist()
    return table_file(name, [_labelled("spectral", axis.units), *labels], rows)


def map_files(
    result: Result, path: str, name: str, labels: list[str] | None = None, substances: list[str] | None = None
) -> Iterator[Export]:
    """A TIFF for each map and one OME-Zarr image of them all, or one table for a series.

    `labels` head the table's columns, if there is a leading dimension. `substances` go into the TIFFs' names.
    """
    array = result.array(path)
    if not (geometry := result.geometry(path)).is_series:
        maps = View(array.header.shape, np.dtype("f4"), array.read)
        for k, substance in enumerate(substances or [""] * len(labels or [name])):
            file, leading = (tiff_name(name, k, substance), (k,)) if labels else (f"{name}.tif", ())
            yield (file,), partial(write_tiff, maps=maps, leading=leading, geometry=geometry)
        if labels:
            colours = [colour(k) for k in range(len(labels))]
            yield (
                (f"{name}.ome.zarr",),
                partial(write_ome_zarr, maps=maps, labels=labels, colours=colours, geometry=geometry),
            )
    else:
        yield series_table(result, path, name, labels or [name], lambda part: np.atleast_2d(array.read(..., part)))


def tiff_name(kind: str, index: int, name: str = "") -> str:
    return "-".join([kind, str(index + 1), *re.findall(r"[^\W_]+", name)])[:80] + ".tif"


def series_table(result: Result, path: str, name: str, labels: list[str], columns: Callable[[slice], Any]) -> Export:
    """A row for each sample of the array at `path`: its coordinates, and then `columns`."""
    array, group = result.array(path).header, path.partition("/")[0]
    names = ["sample", *array.attrs.get("coordinates", "").split()]
    coordinates = [result.coordinate(f"{group}/{other}") for other in names]

    def rows() -> Iterator[tuple[Any, ...]]:
        for start in range(0, array.shape[-1], 2**16):
            part = slice(start, start + 2**16)
            yield from zip(*(c.values[part].tolist() for c in coordinates), *(c.tolist() for c in columns(part)))

    return table_file(name, [*(_labelled(n, c.units) for n, c in zip(names, coordinates)), *labels], rows())
