"""A wide map's spectra in the order of its scan, with each chunk read once."""

import tempfile
from collections.abc import Iterator

import numpy as np

from specloom.geometry.blocks import Block, Grid, shape_of
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import naming_faults


def in_scan_order(cube: CleanedCube, by_columns: bool, band: Block, most: int) -> Iterator[tuple[Array, Array]]:
    """The spectra of a band of whole lines, and their numbers. More than `most` go through a temporary file."""
    channels = len(cube.chain.axis)

    def by_lines(values: Array) -> Array:
        return values.swapaxes(0, 1) if by_columns else values

    numbers = by_lines(cube.geometry.numbers(band))
    if numbers.size <= most or cube.geometry.is_series:
        yield by_lines(cube.recorded(band)).reshape(-1, channels), numbers.ravel()
        return
    size, fast = 4 * channels, int(not by_columns)
    with naming_faults("write a temporary file in", tempfile.gettempdir()), tempfile.TemporaryFile() as file:
        for (part,) in Grid((shape_of(band)[fast],), (cube.grid.block_shape[fast],)):
            block = (band[0], part) if fast else (part, band[1])
            for line, spectra in enumerate(by_lines(cube.recorded(block))):
                file.seek((line * numbers.shape[1] + part.start) * size)
                file.write(spectra.tobytes())
        file.seek(0)
        for start in range(0, numbers.size, most):
            some = numbers.ravel()[start : start + most]
            yield np.fromfile(file, "f4", len(some) * channels).reshape(len(some), -1), some
