"""MATLAB files up to version 7, and the DataSet structure in which WITec exports its maps."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.declarations.reader import Reader
from specloom.geometry.coordinates import Coordinate
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable, give, per_sample, spectral_axis
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.common.named_arrays import from_arrays
from specloom.storage.formats.common.source_file import SourceFile


def read(file: IO[bytes], options: Read) -> Acquisition:
    import scipy.io  # slow to import, and every reader's module is loaded

    content = {k: v for k, v in scipy.io.loadmat(file, simplify_cells=True).items() if not k.startswith("__")}
    datasets = {name: v for name, v in content.items() if isinstance(v, dict) and {"data", "axisscale"} <= set(v)}
    if options.dataset in datasets or (len(datasets) == 1 and not options.dataset):
        return _dataset(datasets[options.dataset or next(iter(datasets))])
    if datasets and not options.dataset:
        raise Unreadable(f"it holds several data sets ({', '.join(datasets)}); {give('dataset', 'NAME')}")
    return from_arrays(dict(_arrays(content)), options, "MATLAB")


def _arrays(structure: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in structure.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray):
            yield prefix + name, value


def _dataset(fields: dict[str, Any]) -> Acquisition:
    def units(text: Any) -> str:
        return standard_units(text) if isinstance(text, str) else ""

    values, (axis, axis_units) = np.atleast_2d(fields["data"]), fields["axisscale"][1][:2]
    coordinates = spectral_axis(axis, units(axis_units)) if np.size(axis) else {}
    texts = {
        key: fields[key] for key in ("name", "author", "description", "history") if isinstance(fields.get(key), str)
    }
    metadata = {"format": "WITec MATLAB"} | texts
    shape = np.atleast_1d(fields.get("imagesize", [])).astype(int).tolist()
    if len(shape) != 2 or min(shape) < 2:
        places, along = fields["axisscale"][0][0], units(fields["axisscale"][0][1])
        if np.size(places) == len(values) > 1:
            name = "time" if along in ("s", "ms", "min", "h") else "coordinate"
            coordinates[name] = per_sample(np.asarray(places, float), along)
        return Acquisition(values, ("sample", "spectral"), coordinates, metadata)
    for name, scale in zip("yx", fields.get("imageaxisscale", ())):
        if np.size(scale[0]):
            coordinates[name] = Coordinate(name, np.asarray(scale[0], float), units(scale[1]))
    # MATLAB counts pixels down the columns.
    return Acquisition(values.reshape(shape[1], shape[0], -1), ("x", "y", "spectral"), coordinates, metadata)


def _recognises(file: SourceFile) -> bool:
    """The first 116 bytes are free text, which other programs fill as they like. Version 4 has no header at all."""
    if file.start.startswith(b"MATLAB") or file.start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return True
    kinds = (int.from_bytes(file.start[:4], order) for order in ("little", "big"))
    return file.name.lower().endswith(".mat") and min(kinds) < 2000


READER = Reader(
    name="MATLAB",
    endings=(".mat",),
    reads="Versions 4 to 7, and WITec's DataSet structure",
    revision=2,
    recognises=_recognises,
    read=lambda file: read(file.stream, file.options),
)
