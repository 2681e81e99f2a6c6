"""The stores below a folder of results."""

from specloom.errors import RunError
from specloom.storage.files.at_once import at_once
from specloom.storage.files.location import Location
from specloom.storage.results.archive import JOINT, JOINT_SAMPLE


def stores_below(root: Location) -> list[str]:
    """Their paths below it, without those of a joint fit. All folders of one depth are asked at once."""
    stores, seen = [], {root}
    level = _folders("", root.children())
    while level:
        stores += [name for name in level if name.endswith(".zarr")]
        real = {Location.of(f"{root}/{name}"): name for name in level if not name.endswith(".zarr")}  # links can loop
        names, level = [name for place, name in real.items() if place not in seen], []
        seen.update(real)
        for name, children in zip(names, at_once(_children, [root / name for name in names], root.is_s3)):
            if ("zarr.json", False) in children:
                stores.append(name)
            else:
                level += _folders(f"{name}/", children)
    return sorted(stores)


def _folders(prefix: str, children: list[tuple[str, bool]]) -> list[str]:
    folders = (name for name, is_folder in children if is_folder and name[0] != ".")
    return [prefix + name for name in folders if name not in (JOINT, JOINT_SAMPLE)]


def _children(folder: Location) -> list[tuple[str, bool]]:
    try:
        return folder.children()
    except RunError as error:
        if not isinstance(error.__cause__, PermissionError):  # such as lost+found
            raise
        return []
