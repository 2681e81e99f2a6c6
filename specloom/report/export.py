"""A result, or a cube, as the files that people use next."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.report.names import component_names
from specloom.storage.cube import is_zarr, open_cube
from specloom.storage.exchange import write_csv, write_envi, write_tiff
from specloom.storage.formats.common.raw import View
from specloom.storage.groups import Record
from specloom.storage.location import Location
from specloom.storage.result import Result, open_result
from specloom.tasks.fingerprint.substances import main_substances, substance_maps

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
        maps = View(array.open().shape, np.dtype("f4"), array.read)
        for k, label in enumerate(labels or [""]):
            file, leading = (_file_name(name, k, label), (k,)) if labels else (f"{name}.tif", ())
            yield (file,), partial(write_tiff, maps=maps, leading=leading, y=y, x=x)
    else:
        yield _series_table(result, path, name, labels or [name], lambda part: np.atleast_2d(array.read(..., part)))


def _file_name(kind: str, index: int, label: str) -> str:
    words = (
        []
        if label.startswith(("Component ", "Peak "))
        else re.findall(r"[^\W_]+", label.removesuffix(f" ({index + 1})"))
    )
    return "-".join([kind, str(index + 1), *words])[:80] + ".tif"


def _series_table(result: Result, path: str, name: str, labels: list[str], columns: Callable[[slice], Any]) -> Export:
    """A row for each sample of the array at `path`: its coordinates, and then `columns`."""
    array, group = result.array(path).open(), path.partition("/")[0]
    names = ["sample", *array.attrs.get("coordinates", "").split()]
    coordinates = [result.coordinate(f"{group}/{other}") for other in names]

    def rows() -> Iterator[tuple[Any, ...]]:
        for start in range(0, array.shape[-1], 2**16):
            part = slice(start, start + 2**16)
            yield from zip(*(c.values[part].tolist() for c in coordinates), *(c.tolist() for c in columns(part)))

    return _table(name, [*(_labelled(n, c.units) for n, c in zip(names, coordinates)), *labels], rows())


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
    for part in ("std", "low", "high") if "psrf" in record["stages"]["unmix"] else ():
        yield _spectra(f"spectra-{part}", result, f"unmix/spectra_{part}", names)
        yield from _maps(result, f"unmix/concentrations_{part}", f"concentrations-{part}", names)


def _peaks(result: Result, record: Record) -> Iterator[Export]:
    summary = record["stages"]["peaks"]
    names = [f"Peak {k + 1}" for k in range(summary["count"])]
    rows = zip(names, summary["position"], summary["fwhm"], result.read("peaks/lorentzian").tolist())
    yield _table("peaks", ["peak", "mean position", "fwhm", "Lorentzian share"], rows)
    for part in ("position", "position_std", "height"):
        yield from _maps(result, f"peaks/{part}", f"peak-{part.replace('_', '-')}", names)


def _fingerprint(result: Result, record: Record) -> Iterator[Export]:
    summary, status = record["stages"]["fingerprint"], result.array("fingerprint/status")
    header = ["substance", "confident share", "tentative share", "nearest to unknown spectra"]
    yield _table("substances", header, summary["substances"])
    if summary["watch"]:
        yield _table("watch", ["substance", "spectra with evidence of 5 or more", "highest evidence"], summary["watch"])
        yield from _maps(result, "fingerprint/watch_evidence", "evidence", [row[0] for row in summary["watch"]])
    if status.open().ndim == 2:
        names = main_substances(summary, 24)
        y, x = (result.coordinate(f"fingerprint/{dimension}") for dimension in "yx")
        maps = substance_maps(result, names)
        for k, name in enumerate([*names, "unknown"]):
            yield (_file_name("substance", k, name),), partial(write_tiff, maps=maps, leading=(k,), y=y, x=x)
        return
    entries, meanings = np.append(result.read("fingerprint/names"), ""), status.open().attrs["flag_meanings"].split()

    def columns(part: slice) -> list[Any]:
        index, fraction, unexplained, alternative = (
            result.array(f"fingerprint/{name}").read(..., part)
            for name in ("index", "fraction", "unexplained", "alternative")
        )
        pairs = [
            column
            for found, share in zip(index, fraction)
            for column in (entries[found], np.where(found < 0, np.nan, share))
        ]
        return [np.array(meanings)[status.read(part)], unexplained, *pairs, entries[alternative]]

    ranks = range(1, record["recipe"]["fingerprint"]["max_components"] + 1)
    labels = [
        "status",
        "unexplained",
        *(f"{word} {k}" for k in ranks for word in ("substance", "fraction")),
        "alternative",
    ]
    yield _series_table(result, "fingerprint/status", "matches", labels, columns)


def _stream(result: Result, record: Record) -> Iterator[Export]:
    names = [f"Streamed {k + 1}" for k in range(record["stages"]["stream"]["components"])]
    yield _spectra("streamed-spectra", result, "stream/spectra", names)
    yield _spectra("streamed-deviations", result, "stream/spectra_std", names)


EXPORTS: dict[str, Callable[[Result, Record], Any]] = {
    "reduce": _reduce,
    "scan": lambda result, record: (
        [_table("warnings", ["warning"], zip(record["warnings"]))] if record["warnings"] else []
    ),
    "baseline": lambda result, record: [_cube("corrected", result.location / "baseline")],
    "unmix": _unmix,
    "fingerprint": _fingerprint,
    "stream": _stream,
    "peaks": _peaks,
    "superres": lambda result, record: _maps(result, "superres/concentrations", "superres", component_names(record)),
    "remixed": lambda result, record: [_cube("remixed", result.location / "remixed")],
}
