"""A result, or a cube, as the files that people use next."""

from collections.abc import Iterator

from specloom.errors import InputError
from specloom.report.files import Export, cube_files, map_files, table_file
from specloom.report.stages import maps_in, stages_of
from specloom.storage.arrays.groups import Record
from specloom.storage.cubes.cube import is_zarr
from specloom.storage.files.distant import remembered
from specloom.storage.files.location import Location
from specloom.storage.results.result import Result, open_result


def export(source: Location, folder: Location, overwrite: bool) -> list[str]:
    with remembered(source):
        return _export(source, folder, overwrite)


def _export(source: Location, folder: Location, overwrite: bool) -> list[str]:
    folder.check_reachable()
    if source.contains(folder) or folder.is_file():
        raise InputError(f"cannot export into {folder}. Choose a folder outside {source.name}")
    if is_zarr(source) and not Result(source).record():
        exports = [cube_files("cube", source)]
    else:
        exports = list(_exports(*open_result(source)))
    names = [name for files, _ in exports for name in files]
    if not overwrite and (taken := sorted(set(names) & set(folder.names()))):
        raise InputError(f"{folder} already holds {', '.join(taken[:3])}. Give --overwrite to replace them")
    for files, write in exports:
        write(*(folder / name for name in files))
    return names


def _exports(result: Result, record: Record) -> Iterator[Export]:
    for name, stage in stages_of(record):
        yield from stage.export(result, record) if stage and stage.export else _plain_maps(result, name)
    if record["warnings"]:
        yield table_file("warnings", ["warning"], zip(record["warnings"]))


def _plain_maps(result: Result, stage: str) -> Iterator[Export]:
    for name, labels in maps_in(result, stage).items():
        yield from map_files(result, f"{stage}/{name}", f"{stage}-{name.replace('_', '-')}", labels)
