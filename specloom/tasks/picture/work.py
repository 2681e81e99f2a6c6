"""Decoding the picture, and giving it its coordinates."""

import io

import numpy as np
from PIL import Image

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.coordinates import Array, Coordinate
from specloom.runtime.job import Job
from specloom.runtime.plan import Plan
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import read_small_file

_FAULTS = (OSError, ValueError, Image.DecompressionBombError)


def check(plan: Plan) -> dict[str, Array]:
    settings = plan.recipe.picture
    if not settings.file:
        return {}
    if not (settings.extent or plan.geometry.has_area):
        raise InputError("picture.file needs picture.extent, since these spectra are no map")
    if settings.extent and (settings.extent[0] == settings.extent[1] or settings.extent[2] == settings.extent[3]):
        raise InputError("picture.extent is [left, right, top, bottom], and has no area")
    try:
        return {"picture": _decoded(read_small_file(Location.of(settings.file)))}
    except _FAULTS:
        raise InputError(f"picture.file: {settings.file} is no picture that can be read") from None


def _decoded(content: bytes) -> Array:
    picture = Image.open(io.BytesIO(content))
    if picture.mode not in ("I", "F", "I;16", "I;16B"):
        return np.asarray(picture.convert("RGB"))
    grey = np.nan_to_num(np.asarray(picture, float))
    return np.repeat((255 * (grey - grey.min()) / (np.ptp(grey) or 1)).astype("u1")[..., None], 3, axis=2)


def run(job: Job) -> Outcome:
    plan, extent = job.plan, job.plan.recipe.picture.extent
    if (image := plan.inputs.get("picture")) is None:
        try:
            image, extent = _decoded(plan.cube.picture()), extent or plan.cube.metadata["picture_extent"]
        except _FAULTS:
            job.group({})
            return Outcome(warnings=["The source's picture is damaged, and was left out."])
    if extent is None:
        ends = ((c.values[0] - (c.step or 1) / 2, c.values[-1] + (c.step or 1) / 2) for c in plan.geometry.plane[::-1])
        extent = (*next(ends), *next(ends))
    units = plan.geometry.coordinates["x"].units if "x" in plan.geometry.coordinates else "um"
    coordinates = {"colour": Coordinate("colour", np.array(["red", "green", "blue"]))}
    for name, (first, last), size in zip(("picture_x", "picture_y"), (extent[:2], extent[2:]), image.shape[1::-1]):
        coordinates[name] = Coordinate(name, first + (last - first) * (np.arange(size) + 0.5) / size, units)
    job.group(coordinates).create("image", (*(min(size, 2048) for size in image.shape[:2]), 3), "u1").write((), image)
    return Outcome({"extent": list(extent)})
