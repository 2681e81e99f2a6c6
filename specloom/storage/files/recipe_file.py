"""Recipe files."""

import tomllib
from collections.abc import Mapping
from functools import partial
from typing import Any

from specloom.errors import InputError
from specloom.recipe import Recipe, flatten, path_keys, with_step_files
from specloom.storage.files.location import Location, PathLike, is_windows_absolute
from specloom.storage.files.text import decode

_BACKSLASHES = ". Put a path with backslashes in single quotes, as in 'C:\\data'"


def read_small_file(location: Location) -> bytes:
    location.check_reachable()
    try:
        return location.read()
    except OSError as error:
        reason = "it does not exist" if isinstance(error, FileNotFoundError) else error.strerror or error
        raise InputError(f"cannot read {location}: {reason}") from None


def read_toml(location: Location) -> dict[str, Any]:
    content = read_small_file(location)
    try:
        return tomllib.loads(decode(content).replace("\xa0", " "))
    except ValueError as error:
        hint = '. Words need quotes, as in method = "none"' * str(error).startswith("Invalid value")
        hint += _BACKSLASHES * str(error).startswith(("Unescaped '\\'", "Invalid hex value"))
        raise InputError(f"{location} is not valid TOML: {error}{hint}") from None


def read_recipe_file(location: Location) -> dict[str, Any]:
    """The settings in a TOML file, with paths taken from the file's own folder."""
    return with_paths_from(location, read_toml(location))


def with_paths_from(file: Location, values: dict[str, Any]) -> dict[str, Any]:
    values = flatten(values)
    if isinstance(axis := values.get("read.axis"), str) and Location.of(beside(file, axis)).is_file():
        values["read.axis"] = beside(file, axis)
    if values.get("steps"):
        values["steps"] = with_step_files(values["steps"], partial(beside, file))
    return values | {key: beside(file, values[key]) for key in path_keys() if isinstance(values.get(key), str)}


def beside(file: Location, path: str) -> str:
    """`path`, taken from the folder of `file` if it is relative."""
    if control := next((letter for letter in path if letter < " "), None):
        raise InputError(f"{file}: the path {path!r} holds {control!r}{_BACKSLASHES}")
    if path.startswith(("~", "s3://", "file://", "/")) or is_windows_absolute(path):
        return path
    # A recipe that was written on Windows is often used elsewhere.
    return (file.parent / path.replace("\\", "/")).address


def settings_in(recipe: Recipe | Mapping[str, Any] | PathLike | None) -> Mapping[str, Any]:
    """Of a recipe in any of the forms that a caller in Python may give."""
    if isinstance(recipe, Recipe):
        return recipe.model_dump()
    if recipe is None or isinstance(recipe, Mapping):
        return recipe or {}
    return read_recipe_file(Location.of(recipe))
