"""A model as it was fitted to one map, and the scale and order of its components."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from specloom.errors import InputError
from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.drift import Drift
from specloom.kernels.unmixing.sample import Space
from specloom.models.passes import Passes
from specloom.models.subspace.scores import Scores
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.model import Unmixing
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.steadiness import Steadiness
from specloom.models.unmixing.variants import Grouping, Variants
from specloom.models.unmixing.whole_spectra import ExpectedErrors

_CLEAR = 3.0  # noise deviations


@dataclass(frozen=True)
class Solution:
    model: Unmixing
    warnings: list[str] = field(default_factory=list)
    is_of_substances: bool = False  # whether each spectrum was found as that of a substance, and should look like one
    errors: ExpectedErrors | None = None
    drift: Drift | None = None
    profiles: Array | None = None  # (spectrum, component): concentrations that were fitted along a whole series
    bands: Array | None = None  # a user's references without their backgrounds
    steadiness: Steadiness | None = None

    @property
    def baseline_free(self) -> Array:
        return self.model.spectra if self.bands is None else self.bands

    @property
    def has_shifts(self) -> bool:
        return self.model.form == "substances"

    def with_mixture(self, mixture: Mixture) -> Self:
        return replace(self, model=replace(self.model, mixture=mixture))

    def constrained(self, nonnegative: bool, sum_to_one: bool) -> Self:
        """With these constraints beside those that it has."""
        own = self.model.mixture
        return self.with_mixture(
            replace(own, nonnegative=own.nonnegative or nonnegative, sum_to_one=own.sum_to_one or sum_to_one)
        )

    def scaled(self, order: Array, scale: Array) -> Self:
        return replace(
            self,
            model=self.model.scaled(order, scale),
            errors=self.errors and self.errors.reordered(order),
            profiles=None if self.profiles is None else self.profiles[:, order] / scale,
            steadiness=self.steadiness and self.steadiness.reordered(order),
        )

    def merged(self, grouping: Grouping | None, space: Space) -> Self:
        """With each group of components as one, of which they are the variants."""
        if grouping is None:
            return self
        model, forms, rows = self.model, self.model.mixture, grouping.is_variant
        variants = Variants(
            grouping.groups[rows],
            grouping.weights[rows],
            model.spectra[rows],
            forms.vertices[rows],
            forms.amounts[:, rows],
        )
        model = replace(
            model,
            mixture=forms.merged(grouping, space),
            spectra=grouping.means @ model.spectra,
            matrix=None if model.matrix is None else int(grouping.groups[model.matrix]),
            variants=variants,
        )
        return replace(self, model=model, errors=self.errors and self.errors.averaged(grouping.means))


@dataclass(frozen=True)
class Amounts:
    """Statistics of the concentrations of some spectra."""

    count: int
    total: Array  # (component,)
    products: Array  # (component, component)
    highest: Array
    clear: Array  # the total of those that stand clear of the noise

    @classmethod
    def of(cls, concentrations: Array, deviations: Array | float = 0.0) -> Self:
        highest = concentrations.max(axis=0, initial=-np.inf)
        clear = concentrations.sum(axis=0, where=concentrations > _CLEAR * deviations)
        return cls(len(concentrations), concentrations.sum(axis=0), concentrations.T @ concentrations, highest, clear)

    def __add__(self, other: "Amounts") -> "Amounts":
        highest = np.maximum(self.highest, other.highest)
        return Amounts(
            self.count + other.count,
            self.total + other.total,
            self.products + other.products,
            highest,
            self.clear + other.clear,
        )

    def signal(self, spectra: Array) -> Array:
        """Each component's integrated signal. A small error below zero all over a map must not cancel a local phase."""
        return np.maximum(self.total, self.clear) * np.abs(spectra).sum(axis=1)


def normalised(solution: Solution, sampled: SampledMap, passes: Passes) -> Solution:
    """Scale the components so that each map peaks at 1 (or they sum to 1), and put the largest first."""
    mixture = solution.model.mixture
    if mixture.sum_to_one:
        free = _measure("closure", replace(mixture, nonnegative=False, sum_to_one=False), sampled, passes)
        factors = np.linalg.lstsq(free.products, free.total)[0]
        if (factors * free.highest < 1e-3).any():
            raise InputError("these concentrations cannot be scaled to sum to one. Set unmix.sum_to_one = false")
        solution = solution.scaled(np.arange(len(factors)), 1 / factors)
    amounts = _measure("extent", solution.model.mixture, sampled, passes)
    order = np.argsort(-amounts.signal(solution.model.spectra), kind="stable")
    scale = np.where((amounts.highest > 0) & (not mixture.sum_to_one), amounts.highest, 1.0)
    return solution.scaled(order, scale[order])


def _measure(step: str, mixture: Mixture, sampled: SampledMap, passes: Passes) -> Amounts:
    if sampled.is_whole:
        return Amounts.of(mixture.solve(sampled.sample)[0], mixture.noise(sampled.sample))
    shared = (mixture.needed_of(sampled.scores), mixture)
    return passes.total(step, "Scaling the maps", _measure_tile, shared, sampled.geometry.tiles())


def _measure_tile(shared: tuple[Scores, Mixture], block: Block) -> Amounts:
    scores, mixture = shared
    tile = scores.read(block)
    return Amounts.of(mixture.solve(tile)[0], mixture.noise(tile))
