"""A sample of each acquisition, pooled on one axis."""

import uuid
from collections import Counter

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate
from specloom.kernels.cleaning.projection import project_out, spline_basis
from specloom.kernels.unmixing.mcr import purest_rows
from specloom.recipe import Recipe, make_recipe
from specloom.runtime.reading import find_laser, plan_reading, settings_for_infrared
from specloom.storage.arrays.stored import Array
from specloom.storage.cubes.source import open_source
from specloom.storage.files.location import Location
from specloom.storage.results.archive import Item

Sample = tuple[Coordinate, Array]
_EXTREMES = 12


def sample_acquisition(shared: tuple[Recipe, int, Location], item: Item) -> Sample | None:
    """Despiked spectra: a fair draw, and the most unlike each other, so that a rare substance is not lost.

    An acquisition that cannot be read gives nothing here, and fails alone later.
    """
    recipe, quota, scratch = shared
    staging, rng = scratch / uuid.uuid4().hex, np.random.default_rng(recipe.seed)
    try:
        cube = open_source(item.source, item.recipe(recipe).read).as_cube(staging)
        raw = make_recipe(recipe.model_dump(), settings_for_infrared(cube, recipe), {"baseline.method": "none"})
        despiked, count = plan_reading(cube, raw, laser=find_laser(cube, raw)).whole, cube.geometry.count
        drawn, extremes = [], np.zeros((0, len(despiked.chain.axis)), np.float32)
        for block in despiked.grid:
            cleaned = despiked.clean(block)
            chosen = cleaned.unrepaired & (rng.random(len(cleaned.spectra)) < quota / count)
            drawn.append(cleaned.spectra[chosen])
            if quota < count:
                candidates = np.vstack([extremes, cleaned.spectra[cleaned.unrepaired & ~chosen]])
                extremes = candidates[_most_unlike(candidates, despiked.chain.axis, min(_EXTREMES, quota // 2))]
    except InputError:
        return None
    finally:
        staging.remove()
    return Coordinate("spectral", despiked.chain.axis, cube.spectral.units), np.vstack([*drawn, extremes])


def _most_unlike(spectra: Array, axis: Array, count: int) -> list[int]:
    """Pick the spectra whose bands differ most, by successive projections."""
    bands = spectra.astype(float)
    if len(axis) >= 20:
        project_out(bands, spline_basis(axis))
    return sorted(set(purest_rows(bands, count)))


def pool_samples(samples: list[Sample]) -> Sample:
    """Put the samples on the part of the commonest axis that all cover. A sample that covers little is left out."""
    if not any(len(spectra) for _, spectra in samples):
        raise InputError("--joint found no readable acquisition")
    kinds = [(axis.units, len(axis.values), axis.values[0], axis.values[-1]) for axis, _ in samples]
    usual = samples[kinds.index(Counter(kinds).most_common(1)[0][0])][0]

    def covered(axis: Coordinate) -> Array:
        return (usual.values >= axis.values[0]) & (usual.values <= axis.values[-1]) & (axis.units == usual.units)

    samples = [sample for sample in samples if covered(sample[0]).mean() >= 0.7]
    shared = usual.values[np.all([covered(axis) for axis, _ in samples], axis=0)]
    rows = [np.interp(shared, axis.values, row).astype(np.float32) for axis, spectra in samples for row in spectra]
    return Coordinate("spectral", shared, usual.units), np.array(rows)
