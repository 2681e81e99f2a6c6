"""Plain HDF5, and MATLAB's version 7.3, which is HDF5 inside."""

from typing import IO, Any

import h5py

from specloom.recipe import Read
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.named_arrays import from_arrays


def read(file: IO[bytes], options: Read, matlab: bool = False) -> Acquisition:
    store, arrays = h5py.File(file, "r"), {}

    def collect(name: str, node: Any) -> None:
        # Data kept outside the file could be any file on the machine.
        inside = isinstance(node, h5py.Dataset) and node.shape and not node.is_virtual and not node.external
        if inside and not name.startswith("#refs#") and node.attrs.get("MATLAB_class") != b"char":
            arrays[name] = node

    store.visititems(collect)
    found = from_arrays(arrays, options, "MATLAB" if matlab else "HDF5", reversed_axes=matlab)
    for key, value in [*store.attrs.items(), *arrays[found.metadata["dataset"]].attrs.items()]:
        value = value.item() if getattr(value, "shape", None) == () else value
        if isinstance(value, str | bytes | int | float):
            found.metadata.setdefault(key, value.decode(errors="replace") if isinstance(value, bytes) else value)
    return found
