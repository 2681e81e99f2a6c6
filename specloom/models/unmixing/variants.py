"""The forms of a substance that has several, such as a crystal's orientations."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array


@dataclass(frozen=True)
class Variants:
    of: Array  # (variant,) the component to which each belongs
    weights: Array  # (variant,) in that component's spectrum, which is their mean
    spectra: Array  # (variant, channel)
    vertices: Array  # (variant, pc)
    amounts: Array  # (pc, variant): scores times this are the unconstrained concentrations

    def concentrations(self, scores: Array, of_components: Array) -> Array:
        """(spectrum, variant), from scores without fringes. They add up to those of the components."""
        free = scores @ self.amounts
        constraint = of_components[:, self.of] - free @ (self.of[:, None] == self.of)
        return free + self.weights * constraint

    def scaled(self, order: Array, scale: Array) -> Self:
        """With the components in `order`, and their concentrations then divided by `scale`."""
        of = np.argsort(order)[self.of]
        rows = np.lexsort((-self.weights, of))
        factors = scale[of][rows]
        return replace(
            self,
            of=of[rows],
            weights=self.weights[rows],
            spectra=self.spectra[rows] * factors[:, None],
            vertices=self.vertices[rows] * factors[:, None],
            amounts=self.amounts[:, rows] / factors,
        )


@dataclass(frozen=True)
class Grouping:
    """Which forms are one substance."""

    groups: Array  # (form,) numbered from 0
    weights: Array  # (form,) which add up to 1 in each group

    @classmethod
    def by_totals(cls, groups: Array, totals: Array) -> Self:
        """`totals` (form,) are the amounts in the whole map."""
        totals = np.maximum(totals, 1e-6 * np.abs(totals).max() + 1e-300)
        return cls(groups, totals / np.bincount(groups, totals)[groups])

    @property
    def sums(self) -> Array:
        """(form, component): concentrations times this are those of the components."""
        return np.eye(self.groups.max() + 1)[self.groups]

    @property
    def means(self) -> Array:
        """(component, form): this times spectra gives those of the components."""
        return self.sums.T * self.weights

    @property
    def is_variant(self) -> Array:
        return np.bincount(self.groups)[self.groups] > 1
