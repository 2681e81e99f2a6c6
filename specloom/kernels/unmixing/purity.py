"""The purest spectra that still enclose the data.

A facet of the cone is held only by spectra that lack its substance. There are none for a solvent that is never
absent, for the host of a speck, or in a short series. So the edges are moved to lower one sum of four costs:

- crowding: a pure spectrum is flat over more channels than a mixture is;
- likeness, or else every spectrum would move towards the least crowded one;
- what lies below zero. The floor may be off there, but only smoothly, so a sharp dip costs far more;
- the cone's volume, and the measured spectra that it leaves outside.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from specloom.kernels.jit import Array

CROWDING = 240.0  # the weight of its mean, beside the logarithm of the volume
_OUTSIDE = 20.0  # the weight of the mean distance outside the cone, in errors
_BELOW_ZERO = 60.0  # the weight of the squared share of a spectrum that is below zero
_DIPS = 5000.0  # the same for its sharp part
_SHARP = 0.07  # of the axis: wider than a band, and narrower than a floor's error
_ALIKE = 0.3  # the weight of two equal spectra, beside that of the crowding
FLOOR_ERROR = 0.05  # the share below zero that the error of a fitted floor explains
_FLAT = (0.4, 0.2, 0.1, 0.05)  # slopes below this share of the usual count as flat. Coarse first, past false minima


@dataclass(frozen=True)
class Edges:
    """Spectra of unit norm, in the three forms that the costs need, and a sample's amounts of them."""

    slopes: Array  # (component, channel)
    lifted: Array  # (component, channel), on a floor at zero
    vertices: Array  # (component, pc)
    amounts: Array  # (spectrum, component)
    errors: Array  # (spectrum,) of those
    weights: Array  # (spectrum,) the share of the map that each stands for
    may_take: Array  # (component, component): whether the first may gain or lose some of the second

    def mixed(self, mixing: Array) -> "Edges":
        return replace(
            self,
            slopes=mixing @ self.slopes,
            lifted=mixing @ self.lifted,
            vertices=mixing @ self.vertices,
            amounts=self.amounts @ np.linalg.inv(mixing),
        )


def crowding(slopes: Array, flat: float = _FLAT[-1]) -> Array:
    """For each spectrum, the logarithm of the mean square root of its slopes, whatever its scale."""
    return np.log(((slopes**2 / (slopes**2).mean(axis=1, keepdims=True) + flat**2) ** 0.25).mean(axis=1))


def purify(edges: Edges, weight: float) -> Array:
    """The matrix that turns the edges into purer ones. `weight` is that of the crowding."""
    mixing, options = np.eye(len(edges.vertices)), {"maxiter": 300, "ftol": 1e-9}
    for flat in _FLAT:
        given = (edges.mixed(mixing), flat, weight)
        mixing = _step(minimize(_cost, np.zeros(mixing.size), given, "L-BFGS-B", jac=True, options=options).x) @ mixing
        mixing /= np.linalg.norm(mixing @ edges.vertices, axis=1, keepdims=True)
    return mixing


_STEP = 0.1  # the optimiser's first step has unit length, and must not turn the cone inside out


def _step(values: Array) -> Array:
    """Each spectrum keeps all of itself, and gains or loses some of the others."""
    step = _STEP * values.reshape(round(len(values) ** 0.5), -1)
    np.fill_diagonal(step, 1)
    return step


def _cost(values: Array, edges: Edges, flat: float, weight: float) -> tuple[float, Array]:
    """With its gradient."""
    step = _step(values)
    cost, gradient = _cone_cost(step, edges)
    for own, (part, pull) in (
        (weight, _crowding_cost(step, edges.slopes, flat)),
        (weight * _ALIKE, _likeness_cost(step, edges.slopes)),
        (1, _below_zero_cost(step, edges.lifted)),
    ):
        cost, gradient = cost + own * part, gradient + own * pull
    np.fill_diagonal(gradient, 0)
    return cost, _STEP * (gradient * edges.may_take).ravel()


def _crowding_cost(step: Array, before: Array, flat: float) -> tuple[float, Array]:
    slopes, channels = step @ before, before.shape[1]
    # Slopes count beside their own mean square, or the earlier one if that is less. Otherwise it would pay to add
    # sharp bands to a noisy spectrum.
    power = (slopes**2).mean(axis=1, keepdims=True)
    is_own = 1 / (1 + (power / (before**2).mean(axis=1, keepdims=True)) ** 8)
    unit = power * (2 * is_own) ** (1 / 8)
    squares = slopes**2 / unit + flat**2
    roots = np.sqrt(np.sqrt(squares))
    sums = roots.sum(axis=1, keepdims=True)
    pull = roots / squares * slopes / (2 * sums * unit)
    pull -= slopes * (pull * slopes).sum(axis=1, keepdims=True) * is_own / (power * channels)
    return float(np.log(sums / channels).sum()), pull @ before.T


def _likeness_cost(step: Array, before: Array) -> tuple[float, Array]:
    """The fourth powers of the cosines, so that spectra which only share some bands pay next to nothing."""
    products = step @ (gram := before @ before.T) @ step.T
    scales = np.sqrt(np.outer(squares := np.diag(products), squares))
    cosines = np.maximum(products / scales, 0) * (1 - np.eye(len(step)))
    pull = 4 * (cosines**3 / scales - np.diag((cosines**4).sum(axis=1) / squares))
    return float((cosines**4).sum() / 2), pull @ step @ gram


def _below_zero_cost(step: Array, before: Array) -> tuple[float, Array]:
    spectra = step @ before
    below, energy = np.minimum(spectra, 0), (spectra**2).sum(axis=1, keepdims=True)
    dips = np.minimum(_sharpened(below), 0)
    squared, of_dips = ((part**2).sum(axis=1, keepdims=True) / energy for part in (below, dips))
    excess = np.maximum((share := np.sqrt(squared + 1e-12)) - FLOOR_ERROR, 0)
    pull = _BELOW_ZERO * excess / share * (below - squared * spectra)
    pull += _DIPS * (_sharpened(dips) * (below < 0) - of_dips * spectra)
    return float((_BELOW_ZERO * excess**2 + _DIPS * of_dips).sum()), 2 * pull / energy @ before.T


def _sharpened(rows: Array) -> Array:
    """Less twice their running mean, so that a broad trough changes its sign. The map is its own transpose."""
    return rows - 2 * uniform_filter1d(rows, 2 * int(_SHARP * rows.shape[1] / 2) + 1, mode="constant")


def _cone_cost(step: Array, edges: Edges) -> tuple[float, Array]:
    inverse, vertices = np.linalg.inv(step), step @ edges.vertices
    amounts, norms = edges.amounts @ inverse, np.linalg.norm(vertices, axis=1)
    sizes = np.hypot(amounts, 0.1 * edges.errors[:, None])
    means = edges.weights @ sizes
    outside = np.maximum(-amounts * norms / edges.errors[:, None], 0)
    damped = np.sqrt(1 + outside**2)  # a stray spectrum pulls no harder than one just outside
    pull = _OUTSIDE / len(amounts) * outside / damped
    cost = np.log(means).sum() + np.linalg.slogdet(step)[1] + _OUTSIDE * (damped - 1).mean(axis=0).sum()
    by_amounts = edges.weights[:, None] * amounts / sizes / means - pull * norms / edges.errors[:, None]
    by_norms = ((pull * outside).sum(axis=0) / norms**2)[:, None] * vertices @ edges.vertices.T
    return float(cost), inverse.T - amounts.T @ by_amounts @ inverse.T + by_norms
