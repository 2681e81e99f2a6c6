"""Pictures that say something of each pixel of a map: a region, or labels."""

import io

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import read_small_file


def read_picture(key: str, path: str) -> Array:
    """A `.npy` array, or a picture. A picture's colours come back as one number each, and 0 is black or clear."""
    from PIL import Image

    content = io.BytesIO(read_small_file(Location.of(path)))
    try:
        if content.getvalue().startswith(b"\x93NUMPY"):
            return np.asarray(np.load(content, allow_pickle=False))
        picture = Image.open(content)
        if picture.mode in ("1", "L", "I", "F", "I;16", "I;16B"):
            return np.asarray(picture)
        colours = np.asarray(picture.convert("RGBA")).astype(int)
    except (OSError, ValueError, EOFError, Image.DecompressionBombError):
        raise InputError(f"{key}: {path} is neither a picture nor a .npy array of numbers") from None
    return np.asarray((colours[..., :3] @ [2**16, 2**8, 1]) * (colours[..., 3] > 0))
