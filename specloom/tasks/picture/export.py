"""Exporting the picture, with its scale."""

import io
from collections.abc import Iterator

from specloom.geometry.dimensions import MAP
from specloom.report.files import Export, table_file
from specloom.storage.arrays.groups import Record
from specloom.storage.files.location import Location
from specloom.storage.results.result import Result


def files(result: Result, record: Record) -> Iterator[Export]:
    if not (extent := record["stages"]["picture"].get("extent")):
        return
    y, x = (result.coordinate(f"picture/picture_{name}") for name in MAP)

    def write(location: Location) -> None:
        import tifffile

        units, resolution = (
            "".join(filter(str.isalnum, x.units.encode("ascii", "ignore").decode())),
            (1 / abs(x.step or 1), 1 / abs(y.step or 1)),
        )
        tifffile.imwrite(
            buffer := io.BytesIO(),
            result.read("picture/image"),
            imagej=True,
            resolution=resolution,
            metadata={"unit": units or "pixel"},
        )
        location.write(buffer.getvalue())

    yield ("picture.tif",), write
    yield table_file("picture-extent", ["left", "right", "top", "bottom", "units"], [[*extent, x.units]])
