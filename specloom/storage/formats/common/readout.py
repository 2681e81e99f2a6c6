"""The makers' formats that the OpenReadout library decodes. It calls a set of spectra a trace, and each one a sweep."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from specloom.geometry.coordinates import Coordinate
from specloom.geometry.dimensions import dimensions_for
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, per_sample, spectral_axis
from specloom.storage.formats.common.entries import Entry, choose_entry, distinct
from specloom.storage.formats.common.infrared import signal_of
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.raw import View
from specloom.storage.formats.common.source_file import SourceFile

Trace = dict[str, Any]
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # how Microsoft's container begins, in which several makers keep their data
_COLUMNS = {"x_um": ("x", "um"), "y_um": ("y", "um"), "z_um": ("z", "um")}
_COLUMNS |= {"elapsed_s": ("time", "s"), "time_s": ("time", "s"), "time_min": ("time", "min")}
_COLUMNS |= {"start_time": ("time", "s")}
_NOT_SPECTRA = ("interferogram", "phase", "match")
_PRIVATE = ("_code", "_id", "_block", "_table", "_image", "_text", "history")  # endings of the library's own keys


def _library() -> Any:
    """It is compiled and young, so it is imported here alone, and only for a file that needs it."""
    try:
        import openreadout
    except (ImportError, OSError) as error:
        raise Unreadable(f"its format needs the openreadout package, which failed to load ({error})") from None
    return openreadout


@contextmanager
def translating() -> Iterator[None]:
    """The library's complaints as ours. A panic in its Rust code is no `Exception`."""
    failure = _library().OpenReadoutError
    try:
        yield
    except failure as error:
        raise Unreadable(str(error).partition(" (hint:")[0]) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise Unreadable(f"it is damaged ({error})") from None


def open_file(file: SourceFile) -> Any:
    with translating():
        opener = _library().File
        return file.keep(opener(file.stream, name=file.name) if file.location.is_s3 else opener(file.location.path))


def open_path(path: Path) -> Any:
    return _library().File(path)


def doubts_of(opened: Any) -> tuple[str, ...]:
    assurance = opened.info.get("assurance") or {}
    if assurance.get("level") != "unvalidated":
        return ()
    reason = "".join(f" ({reason.partition(':')[0]})" for reason in assurance.get("reasons", ())[:1])
    return (f"OpenReadout has not validated this variant of the format{reason}. Compare a spectrum with an export.",)


def traces(opened: Any) -> list[Entry]:
    """The sets of spectra, without interferograms and phases."""

    def entry(trace: Trace) -> Entry:
        count, width = trace["sweep_count"], trace["extra"].get("size_x", 1)
        spatial = (count // width, width) if 1 < width < count else (count,)
        return Entry(trace.get("name") or "", (*spatial, trace["sample_count"]), trace)

    with translating():
        found, notes = opened.info.get("traces", ()), opened.info.get("notes") or ()
    if damage := next((note for note in notes if note.startswith("the file is damaged")), None):
        raise Unreadable(damage.replace("the file", "it", 1).partition(";")[0])  # the library would give what is left
    return distinct(entry(trace) for trace in found if _is_spectrum(trace))


def _is_spectrum(trace: Trace) -> bool:
    extra = trace.get("extra", {})
    is_raw = "INTERFEROGRAM" in extra.get("data_type", "") or trace["channels"][-1]["name"] in _NOT_SPECTRA
    return "axis" in extra and not is_raw


def read_first(file: SourceFile, kind: str) -> Acquisition:
    """For a file of one measurement: what is named, or else its final form before its raw channels and backgrounds."""

    def rawness(entry: Entry) -> tuple[bool, bool]:
        is_background = entry.key["extra"].get("spectrum_role") in ("background", "reference")
        return is_background or entry.name.startswith("reference"), entry.key["channels"][-1]["name"] == "single_beam"

    opened = open_file(file)
    if not (found := traces(opened)):
        raise Unreadable("it holds no spectrum. If it holds interferograms, transform them in the maker's software")
    best = [entry for entry in found if rawness(entry) == min(map(rawness, found))]
    # The traces of a group are different measurements, but OPUS's blocks are forms of one.
    likely = best[:1] if opened.info["format"]["id"] == "bruker-opus" else best
    return read_trace(opened, choose_entry(found if file.options.dataset else likely, file.options.dataset), kind)


def read_trace(opened: Any, entry: Entry, kind: str) -> Acquisition:
    trace, channels = entry.key, entry.shape[-1]
    extra, signal = trace["extra"], trace["channels"][-1]
    is_whole = signal.get("scale", 1) == 1 and not signal.get("offset") and not extra.get("incomplete_lines")
    stored = np.dtype(signal["dtype"] if signal["dtype"] != "bool" else "u1")
    dtype = stored if is_whole else np.result_type(stored, np.float32)

    def compute(*parts: slice) -> Array:
        sweeps = np.ravel(np.ravel_multi_index(tuple(np.mgrid[parts[:-1]]), entry.shape[:-1]))
        values = np.empty((len(sweeps), parts[-1].stop - parts[-1].start), dtype)
        with translating():
            for row, sweep in zip(values, sweeps.tolist()):
                row[:] = opened.read_trace(trace["index"], sweep, channel=signal["index"])[parts[-1]]
        return values.reshape([part.stop - part.start for part in parts])

    if None in (extra["axis"].get("first"), extra["axis"].get("step", 0)):
        raise Unreadable("its spectral axis holds values that are not numbers")
    with translating():
        units = standard_units(extra["axis"].get("unit") or "")
        coordinates = spectral_axis(opened.trace_axis(trace["index"])[:channels], units) if units else {}
        coordinates |= _positions(opened, entry)
        metadata = metadata_of(opened, trace, kind) | {"title": entry.name} | _first_position(opened, extra)
    lines = len(extra.get("incomplete_lines", ()))
    warnings = (f"The acquisition was interrupted, and {lines} of its lines are NaN.",) if lines else ()
    dimensions = (*dimensions_for(len(entry.shape) - 1), "spectral")
    values = View(entry.shape, dtype, compute)
    return _with_picture(Acquisition(values, dimensions, coordinates, metadata, warnings + doubts_of(opened)), opened)


def _with_picture(found: Acquisition, opened: Any) -> Acquisition:
    """The video image that shows most of the measured places, if the stage placed both."""
    places = [found.coordinates.get(name) for name in "xy"]
    x, y = (
        c.values if c and c.values[0] == found.metadata.get(f"first_{n}_um") else None for n, c in zip("xy", places)
    )
    if x is None or y is None:
        return found
    shown = []
    for image in opened.info.get("images", ()):
        if corners := image.get("extra", {}).get("stage_rectangle_um"):
            left, right, top, bottom = extent = [*sorted(corners[::2]), *sorted(corners[1::2])]
            shown.append(
                (np.mean((left < x) & (x < right)) * np.mean((top < y) & (y < bottom)), image["index"], extent)
            )
    if not shown or not max(shown)[0]:
        return found
    _, index, extent = max(shown)

    def picture() -> bytes:
        from PIL import Image

        with translating():  # OMNIC's y rises up the screen, and that of a report's maps down it
            Image.fromarray(opened.read_plane(index)[::-1]).save(buffer := io.BytesIO(), "png", compress_level=1)
        return buffer.getvalue()

    return replace(found, metadata=found.metadata | {"picture_extent": extent}, picture=picture)


def _first_position(opened: Any, extra: dict[str, Any]) -> dict[str, float]:
    if (number := extra.get("spectra_table")) is None:
        return {}
    columns = zip(opened.info["tables"][number]["columns"], opened.read_table(number, 0, 1)[0].tolist())
    return {f"first_{column['name']}": value for column, value in columns if column["name"].endswith("_um")}


def _positions(opened: Any, entry: Entry) -> dict[str, Coordinate]:
    number = entry.key["extra"].get("spectra_table")
    if number is None:
        return {}
    names = [column["name"] for column in opened.info["tables"][number]["columns"]]
    if len(entry.shape) == 2:
        table = opened.read_table(number)
        known = [(*_COLUMNS[name], values) for name, values in zip(names, table.T) if name in _COLUMNS]
        return {name: per_sample(values.copy(), units) for name, units, values in known if np.isfinite(values).all()}
    if not {"x_um", "y_um"} <= set(names):
        return {}
    stage = [names.index(name) for name in ("x_um", "y_um", "z_um") if name in names]
    height, width = entry.shape[:2]
    lines = {
        "x": opened.read_table(number, 0, width)[:, stage],
        "y": np.vstack([opened.read_table(number, row * width, 1)[:, stage] for row in range(height)]),
    }
    distances = {name: np.linalg.norm(places - places[0], axis=1) for name, places in lines.items()}
    # A scan that is turned, mirrored or goes into the depth is placed along its own lines, as its maker shows it.
    is_square = all(
        lines[name][-1, k] - lines[name][0, k] > 0.9999 * distances[name][-1] for k, name in enumerate("xy")
    )
    return {
        name: Coordinate(name, lines[name][:, k] if is_square else distances[name], "um") for k, name in enumerate("xy")
    }


def metadata_of(opened: Any, trace: Trace, kind: str) -> dict[str, Any]:
    extra, signal = trace["extra"], trace["channels"][-1]
    experiment = opened.info.get("experiment") or {}
    described = experiment.get("instrument", {}) | {"sample": experiment.get("sample", {}).get("id")} | extra
    metadata = {"format": kind} | {
        key: value
        for key, value in described.items()
        if isinstance(value, str | int | float) and not key.endswith(_PRIVATE)
    }
    metadata |= {"intensity_units": signal["unit"]} if signal.get("unit") else {}
    is_infrared = "INFRARED" in extra.get("data_type", "")
    if not is_infrared and (laser := extra.get("excitation_wavelength_nm") or extra.get("laser_wavelength_nm")):
        metadata = {"laser_nm": round(laser, 3)} | metadata
    return metadata | signal_of(signal["name"], is_infrared)
