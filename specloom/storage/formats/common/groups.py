"""Reading the groups of an HDF5 file or a Zarr store, without ever leaving it."""

from typing import Any

import numpy as np

from specloom.storage.formats.common.source_file import SourceFile


def is_hdf5(file: SourceFile) -> bool:
    return b"\x89HDF\r\n\x1a\n" in (file.start[:8], file.start[512:520])


def open_hdf5(file: SourceFile) -> Any:
    import h5py  # slow to import, and every reader's module is loaded

    # HDF5 closes what is left open after Python has ended, and then crashes on Python's stream.
    return file.keep(h5py.File(file.stream, "r"))


def member(group: Any, path: str) -> Any:
    """None if it is absent, or is kept outside the file, where it could be any file on the machine."""
    for name in path.strip("/").split("/"):
        if group is None or hasattr(group, "shape") or name in ("", ".", ".."):
            return None
        if hasattr(group, "id") and type(group.get(name, getlink=True)).__name__ == "ExternalLink":
            return None
        group = group.get(name)
    if getattr(group, "is_virtual", False) or getattr(group, "external", None):
        return None
    return group


def members(group: Any) -> dict[str, Any]:
    found = {name: member(group, name) for name in sorted(group.keys())} if group is not None else {}
    return {name: node for name, node in found.items() if node is not None}


def plain(value: Any) -> Any:
    """An attribute as Python's own text or number, if it is a single one."""
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def attributes(node: Any) -> dict[str, Any]:
    """Those that are a single text or number."""
    values = {key: plain(value) for key, value in node.attrs.items()} if node is not None else {}
    return {key: value for key, value in values.items() if isinstance(value, str | int | float)}
