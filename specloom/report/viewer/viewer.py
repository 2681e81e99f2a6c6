"""The answers that one result's page asks for."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import chain, groupby
from typing import Any

import numpy as np

from specloom.errors import InputError, SpecloomError
from specloom.geometry.blocks import Block, shape_of
from specloom.geometry.geometry import Geometry
from specloom.report.explorer import LONGEST_SIDE, packed
from specloom.report.layers import binned, explore, means
from specloom.report.page import render, sections_of
from specloom.report.viewer.measured import Measured
from specloom.storage.files.at_once import at_once
from specloom.storage.files.distant import remembered
from specloom.storage.files.location import Location
from specloom.storage.results.ownership import locate_source
from specloom.storage.results.result import open_result


class Viewer:
    def __init__(self, location: Location, source: Location | None = None) -> None:
        self.is_distant = location.is_s3
        self.memory = ExitStack()  # of what is on S3, for as long as the page is open
        try:
            self.memory.enter_context(remembered(location))
            self._open(location, source)
        except BaseException:
            self.memory.close()
            raise

    def _open(self, location: Location, source: Location | None) -> None:
        result, record = open_result(location)
        self.geometry = Geometry.of_sizes(record["source"]["sizes"])
        self.measured, self.lack = None, ""
        try:
            if source is None and "/" not in record["source"]["path"]:
                raise InputError(f"it was made from {record['source']['path']}")
            self.memory.enter_context(remembered(place := source or locate_source(location, record)))
            self.measured = Measured.of(record, place)
        except SpecloomError as error:
            if source:
                raise
            self.lack = f"Measured spectra cannot be read: {error}. If the source has moved, give --source."
        found = explore(result, record)
        self.layers = {layer.key: layer for layer in found.layers}
        self.page = render(result, record, sections_of(result, record), found, {"lack": self.lack})

    def pixel(self, query: Mapping[str, str]) -> dict[str, Any]:
        """The mean of every layer, and the measured spectrum, in a pixel or a region."""
        block = _block(query, self.geometry.shape)
        layers = [layer for layer in self.layers.values() if layer.shape == self.geometry.shape]
        with ThreadPoolExecutor(1) as reader:
            reading = reader.submit(self.measured.mean if self.measured else lambda _: {}, block)
            by_array = [list(group) for _, group in groupby(layers, lambda layer: layer.key.rstrip("0123456789"))]
            values = [*chain.from_iterable(at_once(lambda group: means(group, block), by_array, self.is_distant))]
        spectra = reading.result()
        return {
            "usable": int(spectra.pop("usable")) if spectra else None,
            "values": {layer.key: value if math.isfinite(value) else None for layer, value in zip(layers, values)},
            "spectra": {name: packed(spectrum, "f8") for name, spectrum in spectra.items()},
        }

    def window(self, query: Mapping[str, str]) -> dict[str, Any]:
        """A part of one layer, binned only as far as a screen needs."""
        if not (layer := self.layers.get(query.get("layer", ""))):
            raise InputError("there is no such layer")
        block = _block(query, layer.shape)
        factor = -(-max(shape_of(block)) // LONGEST_SIDE[self.geometry.flat.dimensions])
        if self.geometry.is_stack and shape_of(block)[0] > 1:
            raise InputError("a window is of one layer")
        (values,) = binned([layer], block, self.geometry.in_plane(factor))
        return {"factor": factor, "shape": np.shape(values), "values": packed(values, "f4")}

    def close(self) -> None:
        self.memory.close()
        if self.measured:
            self.measured.close()


def _block(query: Mapping[str, str], shape: tuple[int, ...]) -> Block:
    try:
        starts, stops = ([int(number) for number in query[end].split(",")] for end in ("from", "to"))
        if all(0 <= start < stop <= size for start, stop, size in zip(starts, stops, shape, strict=True)):
            return tuple(map(slice, starts, stops))
    except (KeyError, ValueError):
        pass
    raise InputError(f"`from` and `to` must mark a part of {' × '.join(map(str, shape))} spectra")
