"""Plain HDF5, and MATLAB's version 7.3, which is HDF5 inside."""

from typing import Any

from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.groups import attributes, is_hdf5, member, open_hdf5
from specloom.storage.formats.common.named_arrays import from_arrays
from specloom.storage.formats.common.source_file import SourceFile


def read(file: SourceFile) -> Acquisition:
    store, matlab = open_hdf5(file), file.start.startswith(b"MATLAB")
    arrays: dict[str, Any] = {}

    def collect(name: str) -> None:
        node: Any = None if name.startswith("#refs#") else member(store, name)
        if getattr(node, "shape", None) and node.attrs.get("MATLAB_class") != b"char":
            arrays[name] = node

    store.visit(collect)
    found = from_arrays(arrays, file.options, "MATLAB" if matlab else "HDF5", reversed_axes=matlab)
    for node in (store, arrays[found.metadata["dataset"]]):
        found.metadata.update(attributes(node) | found.metadata)
    return found


READER = Reader(
    name="HDF5", endings=(".h5", ".hdf5"), reads="Plain datasets, and MATLAB 7.3", recognises=is_hdf5, read=read
)
