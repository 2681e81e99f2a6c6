"""The stages in a result, whether or not they are installed here."""

from specloom.declarations import registry
from specloom.declarations.stage import Stage
from specloom.geometry.dimensions import dimensions_among
from specloom.storage.arrays.groups import Record
from specloom.storage.results.result import Result


def stages_of(record: Record) -> list[tuple[str, Stage | None]]:
    """The result's stages in the order of the page, each with its declaration.

    That is None for a stage that is not installed, and for a plug-in of another revision, whose arrays may differ.
    """
    found = []
    for name in record["stages"]:
        stage = registry.stages().get(name)
        is_other = (
            stage and name in registry.stage_packages() and record.get("revisions", {}).get(name) != stage.revision
        )
        found.append((name, None if is_other else stage))
    order = list(registry.stages())
    return sorted(found, key=lambda item: (item[1].appendix, order.index(item[0])) if item[1] else (False, len(order)))


def maps_in(result: Result, stage: str) -> dict[str, list[str] | None]:
    """The numeric arrays of a group that are maps or series, each with the labels of its leading dimension, if any."""
    group, maps = result.location / stage, {}
    arrays = {name: result.array(f"{stage}/{name}").open() for name, is_folder in group.children() if is_folder}
    coordinates = {name for array in arrays.values() for name in array.attrs.get("coordinates", "").split()}
    for name, array in arrays.items():
        dimensions = tuple(array.metadata.dimension_names)
        spatial = dimensions_among(dimensions)
        leading = tuple(dimension for dimension in dimensions if dimension not in spatial)
        has_places = spatial and dimensions == (*leading, *spatial) and set(dimensions) <= set(arrays)
        if has_places and len(leading) <= 1 and array.dtype.kind in "iuf" and name not in (*dimensions, *coordinates):
            maps[name] = [str(label) for label in result.read(f"{stage}/{leading[0]}")] if leading else None
    return maps
