"""The small files that a request names: a recipe, a PSF, an edge scan."""

import io
import tomllib
from typing import Any

import numpy as np

from specloom.errors import InputError
from specloom.recipe import flatten, path_keys
from specloom.storage.arrays import Array
from specloom.storage.location import Location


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
        values = flatten(tomllib.loads(read_small_file(location).decode("utf-8-sig")))
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(f"{location} is not valid TOML: {error}") from None
    for key in path_keys():
        if isinstance(path := values.get(key), str) and not path.startswith(("/", "~", "s3://")):
            values[key] = (location.parent / path).address
    return values


def read_matrix(location: Location) -> Array:
    """A two-dimensional array of finite numbers, from a .npy file or a plain text table."""
    content = read_small_file(location)
    try:
        if content.startswith(b"\x93NUMPY"):
            matrix = np.load(io.BytesIO(content), allow_pickle=False).astype(float)
        else:
            lines = content.decode("utf-8-sig").replace(",", " ").splitlines()
            matrix = np.loadtxt(lines[1:] if lines and lines[0].strip()[:1].isalpha() else lines, ndmin=2)
    except ValueError as error:
        raise InputError(f"{location} is not a table of numbers: {error}") from None
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"{location} must hold a two-dimensional table of finite numbers")
    return matrix
