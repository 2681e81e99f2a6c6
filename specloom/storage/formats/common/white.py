"""Reflectance from raw counts, and frames of a white standard and of the dark."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.raw import View

PREFIXES = {"white": "WHITEREF_", "dark": "DARKREF_"}  # before the scan's own name, as Specim's cameras write them

_DEAD = 0.05  # of the light that the other columns get in that channel
_ABOVE_NOISE = 3  # deviations from frame to frame, by which white must exceed dark
_CLIPPED = 0.01  # the share of a white's values at its very highest, from which that is the detector's ceiling
_STRIP = 2**24  # values that are read at once


@dataclass(frozen=True)
class _Frames:
    mean: Array  # (column, channel), with one column unless they have the scan's width
    deviation: Array
    exposure: float | None
    is_clipped: bool
    width: int


def is_reference(name: str) -> bool:
    return name.upper().startswith(tuple(PREFIXES.values()))


def references_beside(scan: Location) -> dict[str, Location]:
    """The headers that lie beside an ENVI scan's, by kind."""
    if is_reference(scan.name) or not (white := scan.parent / f"{PREFIXES['white']}{scan.name}").is_file():
        return {}
    dark = scan.parent / f"{PREFIXES['dark']}{scan.name}"
    return {"white": white} | ({"dark": dark} if dark.is_file() else {})


def with_references(
    found: Acquisition, options: Read, beside: dict[str, Location], opener: Callable[[Location], Acquisition]
) -> Acquisition:
    given = {"white": options.white, "dark": options.dark, "white_dark": options.white_dark}
    places = (beside if options.find_white else {}) | {kind: Location.of(path) for kind, path in given.items() if path}
    if not places:
        return found
    if "white" in places and "quantity" in found.metadata:
        if not options.white:
            return found
        raise Unreadable(f"it holds {found.metadata['quantity']} already, so leave out --white")
    frames = {kind: _frames(opener(place), found, place) for kind, place in places.items()}
    floor = frames["dark"].mean if "dark" in frames else np.zeros((1, found.sizes["spectral"]))
    gain, metadata, warnings = np.ones(floor.shape), {kind: place.name for kind, place in places.items()}, []
    for kind, own in frames.items():
        if own.width > 1 and len(own.mean) < found.sizes.get("x", 1):
            warnings.append(
                f"The {kind} frames are {own.width} columns wide and the scan {found.sizes['x']}, so their mean "
                "served every column. Stripes along the scan may remain."
            )
    if white := frames.get("white"):
        times = options.white_exposure or (white.exposure or 0) / (_exposure(found) or np.inf) or 1.0
        light = _light(white, frames["white_dark"].mean if "white_dark" in frames else floor, places["white"])
        gain = _standard(options, found, opener) * times / light
        metadata |= {"quantity": "reflectance"} | ({"white's exposure": f"{times:g} times"} if times != 1 else {})
        if white.is_clipped:
            warnings.append("The white frames are saturated, so reflectances there are too high. Expose them less.")
    elif options.white_dark:
        raise Unreadable("read.white_dark needs --white")
    values = _scaled(found, floor, gain)
    return replace(found, values=values, metadata=found.metadata | metadata, warnings=(*found.warnings, *warnings))


def _frames(frames: Acquisition, scan: Acquisition, place: Location) -> _Frames:
    own, axis = frames.coordinates["spectral"], scan.coordinates["spectral"]
    if len(own.values) != len(axis.values):
        raise Unreadable(f"it has {len(axis.values)} channels, and {place.name} has {len(own.values)}")
    order = np.arange(len(own.values))
    if "channel" not in (own.units, axis.units):
        order = np.argsort(own.values, kind="stable")[np.argsort(np.argsort(axis.values, kind="stable"))]
        if np.abs(own.values[order] - axis.values).max() > np.ptp(axis.values) / len(order) / 2:
            raise Unreadable(f"its spectral axis is not that of {place.name}")
    along, width = "y" if "y" in frames.sizes else "sample", frames.sizes.get("x", 1)
    shape = (width if width == scan.sizes.get("x") else 1, len(order))
    sums, tops, step = np.zeros((3, *shape)), [], max(_STRIP // (width * len(order)), 1)
    for start in range(0, frames.sizes[along], step):
        values = frames.read(**{along: slice(start, start + step)})[..., order].reshape(-1, *shape).astype(float)
        values[~(known := np.isfinite(values))] = 0
        sums += [known.sum(axis=0), values.sum(axis=0), (values**2).sum(axis=0)]
        tops.append(np.mean(values == values.max()) if known.sum() > 10 / _CLIPPED and np.ptp(values) else 0)
    with np.errstate(invalid="ignore"):
        mean, squares = sums[1:] / sums[0]
    deviation = np.sqrt(np.maximum(squares - mean**2, 0)) * (shape[0] == width)
    return _Frames(mean, deviation, _exposure(frames), bool(np.mean(tops) > _CLIPPED), width)


def _light(white: _Frames, floor: Array, place: Location) -> Array:
    """What the white standard adds to the dark. NaN where the detector is dead, or gets no light."""
    light = np.nan_to_num(white.mean - floor)
    is_lit = light > np.maximum(_DEAD * np.median(light, axis=0), 0)
    is_lit &= np.median(light, axis=0) > _ABOVE_NOISE * np.median(np.nan_to_num(white.deviation), axis=0)
    if is_lit.mean() < 0.2:
        raise Unreadable(f"{place.name} is no brighter than the dark. Were --white and --dark swapped?")
    return np.where(is_lit, light, np.nan)


def _exposure(found: Acquisition) -> float | None:
    for key in ("tint", "shutter", "integration time", "exposure time", "exposure"):
        with suppress(KeyError, TypeError, ValueError):
            return time if 0 < (time := float(found.metadata[key])) < np.inf else None
    return None


def _standard(options: Read, scan: Acquisition, opener: Callable[[Location], Acquisition]) -> Array | float:
    """The white standard's own reflectance."""
    if not options.white_spectrum:
        return options.white_reflectance
    certificate, axis = opener(Location.of(options.white_spectrum)), scan.coordinates["spectral"].values
    order = np.argsort(own := certificate.coordinates["spectral"].values)
    values, slack = certificate.read().reshape(-1, len(own)).mean(axis=0)[order], np.ptp(own) / len(own)
    if axis.min() < own.min() - slack or axis.max() > own.max() + slack:
        raise Unreadable(f"read.white_spectrum covers only {own.min():g} to {own.max():g} of its axis")
    return np.asarray(np.interp(axis, own[order], values / (100 if values.max() > 2 else 1)))


def _scaled(found: Acquisition, floor: Array, gain: Array) -> View:
    source, sizes = found.values, found.sizes
    ceiling = np.iinfo(source.dtype).max if np.dtype(source.dtype).kind in "iu" else np.inf

    def spread(values: Array) -> Array:
        """(column, channel) in the order and shape of the scan."""
        order = ["x", "spectral", *(name for name in found.dimensions if name not in ("x", "spectral"))]
        if "x" not in sizes:
            values, order = values[0], order[1:]
        shaped = values.astype("f4").reshape(*values.shape, *[1] * (len(order) - values.ndim))
        return np.broadcast_to(shaped.transpose([order.index(name) for name in found.dimensions]), source.shape)

    floor, gain = spread(floor), spread(gain)

    def compute(*parts: slice) -> Array:
        counts = np.asarray(source[parts])
        return np.where(counts >= ceiling, np.float32(np.nan), (counts.astype("f4") - floor[parts]) * gain[parts])

    return View(source.shape, np.dtype("f4"), compute)
