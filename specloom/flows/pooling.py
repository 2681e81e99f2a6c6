"""A sample of each acquisition, pooled on one axis."""

import uuid
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate
from specloom.kernels.cleaning.projection import project_out, spline_basis
from specloom.kernels.unmixing.mcr import purest_rows
from specloom.recipe import Recipe, make_recipe
from specloom.runtime.reading import plan_reading
from specloom.runtime.suiting import find_laser, settings_for, technique_for
from specloom.storage.arrays.stored import Array
from specloom.storage.cubes.source import source_in_hand
from specloom.storage.files.location import Location
from specloom.storage.results.archive import Item

_EXTREMES = 12
_MOST_AXES = 32  # that are tried, of the largest acquisitions. Each calibration gives a slightly different one
_COVERS = 0.7  # of the joint axis. One that covers less would crop all the others


@dataclass(frozen=True)
class Sample:
    name: str
    axis: Coordinate
    spectra: Array
    stands_for: int  # spectra

    def covers(self, axis: Coordinate) -> Array:
        """For each of its channels."""
        own = self.axis.values
        return (axis.values >= own[0]) & (axis.values <= own[-1]) & (axis.units == self.axis.units)


def sample_acquisition(shared: tuple[Recipe, int, Location], item: Item) -> Sample | None:
    """Despiked spectra: a fair draw, and the most unlike each other, so that a rare substance is not lost.

    An acquisition that cannot be read gives nothing here, and fails alone later.
    """
    recipe, quota, scratch = shared
    staging, rng = scratch / uuid.uuid4().hex, np.random.default_rng(recipe.seed)
    stack = ExitStack()
    try:
        cube = stack.enter_context(source_in_hand(item.source, item.recipe(recipe).read)).as_cube(staging)
        suited = settings_for(technique_for(cube, recipe), recipe)
        raw = make_recipe(recipe.model_dump(), suited, {"baseline.method": "none", "steps": (), "mask.least_snr": None})
        despiked = plan_reading(cube, raw, laser=find_laser(cube, raw)).whole
        count = despiked.geometry.count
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
        stack.close()
        staging.remove()
    axis = Coordinate("spectral", despiked.chain.axis, cube.spectral.units)
    return Sample(item.name, axis, np.vstack([*drawn, extremes]), count)


def _most_unlike(spectra: Array, axis: Array, count: int) -> list[int]:
    """Pick the spectra whose bands differ most, by successive projections."""
    bands = spectra.astype(float)
    if len(axis) >= 20:
        project_out(bands, spline_basis(axis))
    return sorted(set(purest_rows(bands, count)))


def pool_samples(samples: list[Sample]) -> tuple[Coordinate, Array, list[str]]:
    """The joint axis, the spectra on it, and the names of the acquisitions that cover too little of it.

    It is the axis that keeps the most measured values, so that many short checks do not outvote a few maps.
    """
    if not (samples := [sample for sample in samples if len(sample.spectra)]):
        raise InputError("--joint found no readable acquisition")

    def members(axis: Coordinate) -> list[Sample]:
        return [sample for sample in samples if sample.covers(axis).mean() >= _COVERS]

    def values_kept(axis: Coordinate) -> int:
        low, high = axis.values[[0, -1]]
        return sum(s.stands_for * int(np.ptp(np.searchsorted(s.axis.values, [low, high]))) for s in members(axis))

    axes = {(s.axis.units, *s.axis.values[[0, -1]]): s.axis for s in sorted(samples, key=lambda s: -s.stands_for)}
    usual = max(list(axes.values())[:_MOST_AXES], key=values_kept)
    pooled = {sample.name: sample for sample in members(usual)}
    shared = usual.values[np.all([sample.covers(usual) for sample in pooled.values()], axis=0)]
    rows = [np.interp(shared, s.axis.values, row).astype(np.float32) for s in pooled.values() for row in s.spectra]
    left_out = [sample.name for sample in samples if sample.name not in pooled]
    return Coordinate("spectral", shared, usual.units), np.array(rows), left_out
