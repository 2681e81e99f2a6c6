"""Plain HDF5, and MATLAB's version 7.3, which is HDF5 inside."""

from typing import IO, Any

from specloom.declarations.preprocessing import Read
from specloom.declarations.reader import Reader
from specloom.storage.formats.common.acquisition import Acquisition
from specloom.storage.formats.common.named_arrays import from_arrays


def read(file: IO[bytes], options: Read, matlab: bool = False) -> Acquisition:
    import h5py  # slow to import, and every reader's module is loaded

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


READER = Reader(
    name="HDF5",
    endings=(".h5", ".hdf5"),
    reads="Plain datasets, and MATLAB 7.3",
    recognises=lambda file: b"\x89HDF\r\n\x1a\n" in (file.start[:8], file.start[512:520]),
    read=lambda file: read(file.stream, file.options, matlab=file.start.startswith(b"MATLAB")),
)
