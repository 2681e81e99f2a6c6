"""A solution applied to its whole map, tile by tile."""

from dataclasses import dataclass

import numpy as np

from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array
from specloom.geometry.geometry import Geometry
from specloom.models.passes import Passes
from specloom.models.subspace.scores import Maps, Scores, relative_misfit
from specloom.models.unmixing.model import Misfit
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.solution import Amounts, Solution
from specloom.models.unmixing.specks import NoiseLaw

_NOISE_REACH = 4  # deviations by which noise can take a concentration below zero


@dataclass(frozen=True)
class Outputs:
    """Where the maps go. Those that are None are not kept."""

    concentrations: Maps | None = None
    residual: Maps | None = None
    shift: Maps | None = None
    axis_drift: Maps | None = None
    variants: Maps | None = None


@dataclass(frozen=True)
class MapTotals:
    amounts: Amounts
    lowest: Array  # (component,) the most negative concentration, beyond what noise explains
    squared_misfit: float
    energy: float
    shift_moments: Array  # (3, component): weighted sums of the shifts to the powers 0, 1 and 2
    specks: int
    last_speck: tuple[int, ...]  # its place

    def __add__(self, other: "MapTotals") -> "MapTotals":
        return MapTotals(
            self.amounts + other.amounts,
            np.minimum(self.lowest, other.lowest),
            self.squared_misfit + other.squared_misfit,
            self.energy + other.energy,
            self.shift_moments + other.shift_moments,
            self.specks + other.specks,
            max(self.last_speck, other.last_speck),
        )

    @property
    def misfit(self) -> Misfit:
        return Misfit(self.squared_misfit / self.amounts.count, self.energy / self.amounts.count)

    @property
    def shift_spread(self) -> Array:
        """The deviation of each component's shifts."""
        mean, square = self.shift_moments[1:] / np.maximum(self.shift_moments[0], 1e-300)
        return np.sqrt(np.maximum(square - mean**2, 0))


@dataclass(frozen=True)
class _Mapping:
    solution: Solution
    scores: Scores
    geometry: Geometry
    peaks: Array  # (component,) the highest concentrations in the sample
    law: NoiseLaw | None  # if specks are looked for
    outputs: Outputs


def make_maps(solution: Solution, sampled: SampledMap, passes: Passes, outputs: Outputs) -> MapTotals:
    mixture, geometry = solution.model.mixture, sampled.geometry
    seeks_specks = solution.is_of_substances and not geometry.is_series and mixture.typical_remainder
    law = NoiseLaw.fit(sampled.sample, sampled.space) if seeks_specks else None
    scores, peaks = (
        sampled.scores if law else mixture.needed_of(sampled.scores),
        mixture.free_amounts(sampled.sample).max(axis=0),
    )
    mapping = _Mapping(solution, scores, geometry, peaks, law, outputs)
    return passes.total("maps", "Writing the maps", _map_tile, mapping, geometry.tiles())


def _map_tile(mapping: _Mapping, block: Block) -> MapTotals:
    solution, outputs, mixture = mapping.solution, mapping.outputs, mapping.solution.model.mixture
    tile = mapping.scores.read(block)

    def write(maps: Maps | None, values: Array) -> None:
        if maps:
            maps.write((..., *block), tile.spread(values))

    (concentrations, misfit), energy = mixture.solve(tile), tile.squared_norm()
    if solution.profiles is not None:
        concentrations, misfit = solution.profiles, tile.squared_misfit(solution.profiles, mixture.vertices)
    write(outputs.concentrations, concentrations)
    write(outputs.residual, relative_misfit(misfit, energy))
    if variants := solution.model.variants:
        write(outputs.variants, variants.concentrations(mixture.without_fringes(tile), concentrations))
    if solution.drift:
        write(outputs.axis_drift, solution.drift.at(tile.places))
    shift_moments = np.zeros((3, concentrations.shape[1]))
    if solution.has_shifts:
        write(outputs.shift, shifts := mixture.shift(tile, mapping.peaks))
        weights, shifts = np.isfinite(shifts) * concentrations**2, np.nan_to_num(shifts)
        shift_moments = np.array([(weights * shifts**power).sum(axis=0) for power in range(3)])
    noise = mixture.noise(tile)
    lowest = (concentrations + _NOISE_REACH * noise).min(axis=0, initial=np.inf)
    specks = mapping.law.specks(tile, mapping.geometry).tolist() if mapping.law else []
    last_speck = tuple(max(specks, default=()))
    return MapTotals(
        Amounts.of(concentrations, noise), lowest, misfit.sum(), energy.sum(), shift_moments, len(specks), last_speck
    )
