"""Recipe files."""

import tomllib
from typing import Any

from specloom.errors import InputError
from specloom.recipe import flatten, path_keys
from specloom.storage.location import Location
from specloom.storage.text import decode


def read_small_file(location: Location) -> bytes:
    location.check_reachable()
    try:
        return location.read()
    except OSError as error:
        reason = "it does not exist" if isinstance(error, FileNotFoundError) else error.strerror or error
        raise InputError(f"cannot read {location}: {reason}") from None


def read_recipe_file(location: Location) -> dict[str, Any]:
    """The settings in a TOML file, with paths taken from the file's own folder."""
    try:
        values = flatten(tomllib.loads(decode(read_small_file(location)).replace("\xa0", " ")))
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(f"{location} is not valid TOML: {error}") from None
    if isinstance(axis := values.get("read.axis"), str) and (location.parent / axis).is_file():
        values["read.axis"] = (location.parent / axis).address
    for key in path_keys():
        if isinstance(path := values.get(key), str) and not path.startswith(("/", "~", "s3://")):
            values[key] = (location.parent / path).address
    return values
