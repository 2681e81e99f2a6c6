"""The picture in the report, with the measured places marked."""

import io
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw

from specloom.geometry.coordinates import Coordinate
from specloom.report.parts import Section, data_url
from specloom.report.pictures import Extent, colour_picture
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result

LONGEST = 1200  # pixels
_MARK = "#ffd400"


def sections(result: Result, record: Record) -> Iterator[Section]:
    if not (extent := record["stages"]["picture"].get("extent")):
        return
    image, header = Image.fromarray(result.read("picture/image")), result.array("scan/quality").header
    image.thumbnail((LONGEST, LONGEST))
    pen, names = ImageDraw.Draw(image), {*header.dimensions, *header.attrs.get("coordinates", "").split()}
    places = [result.coordinate(f"scan/{name}") for name in "xy" if name in names]
    if len(places) == 2 and all(place.values.dtype.kind in "iuf" for place in places):
        is_series = header.geometry.is_series
        x, y = ((place.values if is_series else edges(place)) for place in places)
        x, y = (
            (own - first) / (last - first) * size
            for own, first, last, size in zip((x, y), extent[::2], extent[1::2], image.size)
        )
        if not is_series:
            pen.rectangle((x.min(), y.min(), x.max(), y.max()), outline=_MARK, width=max(image.width // 300, 1))
        for across, down in np.c_[x, y][:5000] if is_series else ():
            pen.ellipse((across - 2, down - 2, across + 2, down + 2), _MARK)
    size = Extent(abs(extent[1] - extent[0]), abs(extent[3] - extent[2]), result.coordinate("picture/picture_x").units)
    picture = replace(
        colour_picture("The microscope's picture", np.zeros((1, 1, 3), "u1"), (), size, []), url=jpeg(image)
    )
    yield Section("The sample", "Yellow marks what was measured.", pictures=[picture], columns=1)


def edges(centres: Coordinate) -> Array:
    return centres.values[[0, -1]] + np.array([-0.5, 0.5]) * centres.step


def jpeg(image: Image.Image) -> str:
    image.save(buffer := io.BytesIO(), "jpeg", quality=85)
    return data_url("jpeg", buffer.getvalue())
