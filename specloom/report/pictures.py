"""Maps as small PNG images."""

import base64
import io
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from specloom.geometry.blocks import Grid
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.dimensions import MAP, SERIES
from specloom.geometry.geometry import Geometry
from specloom.report.palettes import levels_of, ramp
from specloom.report.parts import Picture, colour, data_url
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.storage.formats.common.raw import View

_MOST_PIXELS = {SERIES: 2000, MAP: 512}  # along each side of a preview
_ASPECTS = (0.2, 30)  # width over height. A map beyond these is stretched, and its scale bar says so
MASKED_SHADE = (178, 182, 188)
_UNITS = {
    "angstrom": "Å",
    "um": "µm",
    "micron": "µm",
    "1/cm": "cm⁻¹",
    "cm-1": "cm⁻¹",
    "cm^-1": "cm⁻¹",
    "pixel": "pixels",
}


@dataclass(frozen=True)
class Extent:
    width: float
    height: float
    units: str

    @classmethod
    def of(cls, y: Coordinate, x: Coordinate) -> "Extent":
        step_y, step_x = abs(y.step), abs(x.step)
        if not step_x:
            return cls(len(x.values), len(y.values), "pixel")
        return cls(
            step_x * len(x.values), (step_y if step_y and y.units == x.units else step_x) * len(y.values), x.units
        )


def pretty_units(units: str) -> str:
    return _UNITS.get(units, units)


def bin_factor(geometry: Geometry) -> int:
    flat = geometry.flat
    return 2 ** max(math.ceil(math.log2(max(flat.shape) / _MOST_PIXELS[flat.dimensions])), 0)


def preview(array: StoredArray | View, chunks: tuple[int, ...] = ()) -> Array:
    """Maps or series averaged down to a size that a page can show, read a few chunks at a time.

    A stack gives the mean of its layers.
    A leading dimension is kept whole. A `View` has one, and needs the `chunks` of the rest.
    """
    if isinstance(array, StoredArray):
        stored = array.header
        chunks = stored.place_chunks
        array = View(stored.shape, np.dtype("f4"), array.read)
    leading, shape = array.shape[: -len(chunks)], array.shape[-len(chunks) :]
    factor, flat = bin_factor(geometry := Geometry.of_shape(shape)), geometry.flat.shape
    totals, counts = np.zeros((2, *leading, *(-(-size // factor) for size in flat)), "f4")
    steps = tuple(-(-max(2 * step, 512) // factor) * factor for step in chunks[-2:])
    for block in Grid(shape, (*chunks[:-2], *steps)):
        values = array[(*[slice(None)] * len(leading), *block)]
        place: Any = (..., *(slice(part.start // factor, -(-part.stop // factor)) for part in block[-2:]))
        for small, part in ((totals, np.nan_to_num(values)), (counts, np.isfinite(values).astype("f4"))):
            part = part.sum(axis=-3) if geometry.is_stack else part
            for axis in range(len(leading), part.ndim if factor > 1 else 0):
                part = np.add.reduceat(part, np.arange(0, part.shape[axis], factor), axis)
            small[place] += part
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)


def map_picture(
    title: str,
    values: Array,
    extent: Extent,
    index: int | None = None,
    palette: str = "viridis",
    percent: bool = False,
    least_top: float = 0.0,
    stretch: bool = False,
    limits: tuple[float, float] | None = None,
    *,
    layer: str,
) -> Picture:
    """Draw one map. Amounts start at zero; percentages and positions span their own range, less outliers."""
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = limits or (
        np.percentile(known, [stretch, 99.8 - stretch]) if percent or stretch else (0.0, max(known.max(), least_top))
    )
    levels = np.clip((values - low) / ((high - low) or 1.0), 0, 1) * 254
    image = Image.fromarray(np.where(np.isfinite(levels), levels + 0.5, 255).astype("u1"))
    image.putpalette(np.vstack([ramp(palette, 255), MASKED_SHADE]).astype("u1").tobytes())
    stops = ",".join(f"#{shade.tobytes().hex()}" for shade in ramp(palette, 13))
    low_label, high_label = (
        f"{100 * value:.3g}%" if percent else f"{float(f'{value:.2g}'):g}" for value in (low, high)
    )
    if stretch or (limits and low):
        digits = int(np.clip(2 - np.floor(np.log10(high - low + 1e-12)), 0, 6))
        low_label, high_label = f"{low:.{digits}f}", f"{high:.{digits}f}"
    low_label, high_label = (
        "≤" * bool(known.min() < low - 0.02 * (high - low)) + low_label,
        "≥" * bool(known.max() > high) + high_label,
    )
    chip = "" if index is None else colour(index)
    scale = (stops, low_label, high_label)
    return Picture(title, _png(image), _aspect(extent), _scale_bar(extent), scale, colour=chip, layers=(layer,))


def composite_picture(title: str, maps: list[Array], names: list[str], extent: Extent, layers: list[str]) -> Picture:
    """Each map in its component's colour, added like light."""
    light = np.zeros((3, *maps[0].shape), "f4")
    for index, values in enumerate(maps):
        filled = np.nan_to_num(values)
        shade = levels_of(colour(index)).astype("f4") ** 1.5
        light += np.multiply.outer(shade / shade.max(), np.clip(filled / (filled.max() or 1.0), 0, 1))
    light = np.clip(light / max(float(np.percentile(light.max(axis=0), 99.5)), 1), 0, 1)
    pixels = np.dstack(list((255 * light**0.8).astype("u1")))
    pixels[np.isnan(maps[0])] = MASKED_SHADE
    key = tuple((colour(index), name) for index, name in enumerate(names))
    return colour_picture(title, pixels, key, extent, layers)


def colour_picture(
    title: str, pixels: Array, key: tuple[tuple[str, str], ...], extent: Extent, layers: list[str]
) -> Picture:
    return Picture(
        title, _png(Image.fromarray(pixels)), _aspect(extent), _scale_bar(extent), key=key, layers=tuple(layers)
    )


def halved(picture: Picture) -> Picture:
    image = image_of(picture)
    size = (-(-image.width // 2), -(-image.height // 2))
    return replace(picture, url=_png(image.resize(size, Image.Resampling.NEAREST))) if max(size) > 48 else picture


def image_of(picture: Picture) -> Image.Image:
    return Image.open(io.BytesIO(base64.b64decode(picture.url.partition(",")[2])))


def _aspect(extent: Extent) -> float:
    return float(np.clip(extent.width / extent.height, *_ASPECTS))


def _scale_bar(extent: Extent) -> tuple[float, str]:
    power = 10.0 ** math.floor(math.log10(extent.width / 3))
    length = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= extent.width / 3)
    units, is_stretched = pretty_units(extent.units), bool(_aspect(extent) != extent.width / extent.height)
    return (
        length / extent.width,
        f"{length:g} {units}".strip() + f" across; {extent.height:.3g} high in all" * is_stretched,
    )


def _png(image: Image.Image) -> str:
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=2)
    return data_url("png", buffer.getvalue())
