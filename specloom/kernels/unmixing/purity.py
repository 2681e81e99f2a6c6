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
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.optimize import minimize

from specloom.kernels.angles import unit_rows
from specloom.kernels.cleaning.polynomial import mazet
from specloom.kernels.jit import Array

CROWDING = 240.0  # the weight of its mean, beside the logarithm of the volume
_OUTSIDE = 20.0  # the weight of the mean distance outside the cone, in errors
_BELOW_ZERO = 60.0  # the weight of the squared share of a spectrum that is below zero
_DIPS = 5000.0  # the same for its sharp part
_SHARP = 0.07  # of the axis: wider than a band, and narrower than a floor's error
_ALIKE = 0.3  # the weight of two equal spectra, beside that of the crowding
FLOOR_ERROR = 0.05  # the share below zero that the error of a fitted floor explains
_FLAT = (0.4, 0.2, 0.1, 0.05)  # slopes below this share of the usual count as flat. Coarse first, past false minima
_BAND = 5  # channels of the slopes, which are thinned to about so many in a band's width
_BY_CHANCE = 0.3  # the flattening from taking much of a relative out. A measured emulsion has half this, waxes 0.43 up
_STRANGERS = 0.1  # flattening beyond relatedness. About nine true matrices in ten have more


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
    floors: Array  # (curve, channel): the shapes by which that floor may be off. No rows if it is known

    @property
    def are_absent(self) -> Array:
        """(spectrum, component): whether it lies on that component's facet."""
        return np.asarray(self.amounts < self.errors[:, None])

    def on_floor(self) -> "Edges":
        """A floor that was fitted under mixtures is too high, and sinks as the spectra get purer."""
        floors = mazet(self.lifted, self.floors)[0] if len(self.floors) else 0 * self.lifted
        return replace(self, lifted=self.lifted - floors * (floors.mean(axis=1, keepdims=True) < 0))

    def mixed(self, mixing: Array) -> "Edges":
        return replace(
            self,
            slopes=mixing @ self.slopes,
            lifted=mixing @ self.lifted,
            vertices=mixing @ self.vertices,
            amounts=self.amounts @ np.linalg.inv(mixing),
        )


def purify(edges: Edges, weight: float) -> Array:
    """The matrix that turns the edges into purer ones. `weight` is that of the crowding."""
    mixing, options = np.eye(len(edges.vertices)), {"maxiter": 300, "ftol": 1e-9}
    for flat in _FLAT:
        given = (edges := edges.on_floor(), flat, weight)
        step = _step(minimize(_cost, np.zeros(mixing.size), given, "L-BFGS-B", jac=True, options=options).x)
        step /= np.linalg.norm(step @ edges.vertices, axis=1, keepdims=True)
        edges, mixing = edges.mixed(step), step @ mixing
    return mixing


def sure_moves(edges: Edges, mixing: Array, is_matrix: Array) -> Array:
    """(component, component): whether what `mixing` takes of the second out of the first was surely in there.

    The move must flatten the first by more than the share of it that lies on the facet, and by more still if it is
    large, or if the two are related. The second's tallest band does not count, as most organic substances have CH2.
    A matrix may have just one band, and lie evenly under everything, so it need only flatten its holders by more than
    it is related to them. Otherwise one protein would pass for the matrix of the others.
    """
    pure, parts = mixing @ edges.slopes, np.linalg.inv(mixing)
    parts = parts / np.diag(parts)[:, None]
    flattening, related = _flattening(pure, parts), relatedness(pure)
    tallest = gaussian_filter1d(pure**2, _BAND).argmax(axis=1)
    is_elsewhere = np.abs(np.arange(pure.shape[1]) - tallest[:, None]) > 3 * _BAND
    holders = np.maximum(edges.amounts.T, 0) ** 2 * edges.weights
    on_facet = holders @ edges.are_absent / (holders.sum(axis=1, keepdims=True) + 1e-300)
    needed = on_facet * (1 + np.maximum(related, 0)) + np.minimum(parts**2, _BY_CHANCE)
    is_foreign = (flattening * is_elsewhere).sum(axis=2) > needed
    beyond = flattening.sum(axis=2) - related - _STRANGERS
    is_stranger = ((parts - np.eye(len(parts))) ** 2 * beyond).sum(axis=0) > 0
    return np.asarray(is_foreign | (is_matrix & is_stranger))


def relatedness(slopes: Array) -> Array:
    """(component, component): the correlation of the places where two spectra have bands. 0 for one with itself."""
    places = np.sqrt(gaussian_filter1d(slopes**2, _BAND / 2))
    places = unit_rows(places - places.mean(axis=1, keepdims=True))
    return np.asarray(places @ places.T * (1 - np.eye(len(slopes))))


def _flattening(slopes: Array, parts: Array) -> Array:
    """(component, component, channel): how much flatter each is without its part of another. The sizes sum to 1."""
    own, power = slopes[:, None], (slopes**2).mean(axis=1)[:, None, None]
    mixed, pure = ((rows**2 / power + _FLAT[-1] ** 2) ** 0.25 for rows in (own + parts[..., None] * slopes, own))
    return np.asarray((mixed - pure) / (np.abs(mixed - pure).sum(axis=2, keepdims=True) + 1e-300))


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
    sizes = np.sqrt(amounts**2 + (0.1 * edges.errors[:, None]) ** 2)  # `hypot` takes ten times as long
    means = edges.weights @ sizes
    outside = np.maximum(-amounts * norms / edges.errors[:, None], 0)
    damped = np.sqrt(1 + outside**2)  # a stray spectrum pulls no harder than one just outside
    pull = _OUTSIDE / len(amounts) * outside / damped
    cost = np.log(means).sum() + np.linalg.slogdet(step)[1] + _OUTSIDE * (damped - 1).mean(axis=0).sum()
    by_amounts = edges.weights[:, None] * amounts / sizes / means - pull * norms / edges.errors[:, None]
    by_norms = ((pull * outside).sum(axis=0) / norms**2)[:, None] * vertices @ edges.vertices.T
    return float(cost), inverse.T - amounts.T @ by_amounts @ inverse.T + by_norms
