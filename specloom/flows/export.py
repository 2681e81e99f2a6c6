"""A result, or a cube, as the files that people use next."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.report.names import component_names
from specloom.storage.cube import is_zarr, open_cube
from specloom.storage.exchange import write_csv, write_envi, write_tiff
from specloom.storage.location import Location
from specloom.storage.result import Result, open_result

Record = dict[str, Any]
Export = tuple[tuple[str, ...], Callable[..., None]]  # the names of some files, and what writes them


def export(source: Location, folder: Location, overwrite: bool) -> list[str]:
    folder.check_reachable()
    if source.contains(folder) or folder.is_file():
        raise InputError(f"cannot export into {folder}. Choose a folder outside {source.name}")
    if is_zarr(source) and not Result(source).record():
        exports = [_cube("cube", source)]
    else:
        result, record = open_result(source)
        exports = [
            item for stage, items in EXPORTS.items() if stage in record["stages"] for item in items(result, record)
        ]
    names = [name for files, _ in exports for name in files]
    if not overwrite and (taken := sorted(set(names) & set(folder.names()))):
        raise InputError(f"{folder} already holds {', '.join(taken[:3])}. Give --overwrite to replace them")
    for files, write in exports:
        write(*(folder / name for name in files))
    return names


def _cube(name: str, location: Location) -> Export:
    return (f"{name}.dat", f"{name}.hdr"), partial(write_envi, cube=open_cube(location))


def _table(name: str, header: list[str], rows: Any) -> Export:
    return (f"{name}.csv",), partial(write_csv, header=header, rows=rows)


def _labelled(name: str, units: str) -> str:
    return f"{name} ({units})" if units else name


def _spectra(name: str, result: Result, path: str, labels: list[str]) -> Export:
    axis = result.coordinate(f"{path.partition('/')[0]}/spectral")
    rows = np.column_stack([axis.values, result.read(path).T]).tolist()
    return _table(name, [_labelled("spectral", axis.units), *labels], rows)


def _maps(result: Result, path: str, name: str, labels: list[str] | None = None) -> Iterator[Export]:
    """A TIFF for each map, or one table for a series. `labels` name the leading dimension, if there is one."""
    array, group = result.array(path), path.partition("/")[0]
    if array.open().metadata.dimension_names[-1] == "x":
        y, x = (result.coordinate(f"{group}/{dimension}") for dimension in "yx")
        for leading in [(k,) for k in range(len(labels))] if labels else [()]:
            file = "-".join([name, *(str(k + 1) for k in leading)]) + ".tif"
            yield (file,), partial(write_tiff, array=array, leading=leading, y=y, x=x)
        return
    names = ["sample", *array.open().attrs.get("coordinates", "").split()]
    coordinates = [result.coordinate(f"{group}/{other}") for other in names]

    def rows() -> Iterator[tuple[Any, ...]]:
        for start in range(0, array.open().shape[-1], 2**16):
            part = slice(start, start + 2**16)
            yield from zip(
                *(c.values[part].tolist() for c in coordinates), *np.atleast_2d(array.read(..., part)).tolist()
            )

    yield _table(name, [*(_labelled(n, c.units) for n, c in zip(names, coordinates)), *(labels or [name])], rows())


def _reduce(result: Result, record: Record) -> Iterator[Export]:
    yield _table("scree", ["order", "eigenvalue"], enumerate(result.read("reduce/eigenvalues").tolist(), 1))


def _unmix(result: Result, record: Record) -> Iterator[Export]:
    names, shares = component_names(record), record["stages"]["unmix"]["shares"]
    yield _spectra("spectra", result, "unmix/spectra", names)
    yield _table(
        "components", ["component", "name", "share of the signal"], zip(range(1, len(names) + 1), names, shares)
    )
    yield from _maps(result, "unmix/concentrations", "concentrations", names)
    yield from _maps(result, "unmix/residual", "residual")


EXPORTS: dict[str, Callable[[Result, Record], Any]] = {
    "reduce": _reduce,
    "scan": lambda result, record: (
        [_table("warnings", ["warning"], zip(record["warnings"]))] if record["warnings"] else []
    ),
    "baseline": lambda result, record: [_cube("corrected", result.location / "baseline")],
    "unmix": _unmix,
    "superres": lambda result, record: _maps(result, "superres/concentrations", "superres", component_names(record)),
    "remixed": lambda result, record: [_cube("remixed", result.location / "remixed")],
}
