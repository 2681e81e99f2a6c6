"""From the edges of the cone to spectra that each hold one substance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.polynomial import mazet, polynomial_basis
from specloom.kernels.subspace.reduction import orthonormal_rows
from specloom.kernels.unmixing.purity import CROWDING, FLOOR_ERROR, Edges, purify, relatedness, sure_moves
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.kernels.unmixing.variation import band_width
from specloom.models.unmixing.mixture import Mixture

_MISFIT = 0.02  # of a spectrum's norm: what no linear model describes, and so is added to its noise
_SHORT_SERIES = 100  # spectra: too few lie on a facet to fix it
_FEW = 30  # spectra: too few to fix the facet that they lie on, or the edge of a component that they hold
_HOLDS = 0.2  # of a component's largest amount; less may be noise
_BLUR = 0.2  # of a band's width, against noise
_BROAD = 0.02  # of the axis. Slopes this broad depend on where the baseline's splines lie, so they do not count
_ROWS = 1000  # of the sample, which bounds the cost
_NEVER_ABSENT = 0.1  # a matrix's 5th percentile over its 95th. Purifying pure spectra can feign half of this
# The lower quartile and the median of the light, over its 95th percentile. Blurred wires have 0.05 and 0.2. A rough
# sample has more of the first, and one with holes more of the second.
_DARK = np.array([[0.1], [0.3]])
_WEIGHTS = {"never": 0.0, "auto": CROWDING, "always": 2 * CROWDING}


@dataclass(frozen=True)
class Purified:
    mixture: Mixture
    matrix: int | None = None  # the component that is never absent, and was taken out of the others
    relatedness: float = 0.0  # the mean of each with its nearest, when all are pulled apart as far as they go


def is_short_series(sample: Sample) -> bool:
    return bool(sample.stands_for.sum() <= _SHORT_SERIES)


def purified(
    mixture: Mixture, sample: Sample, space: Space, matrix_setting: str, movable: Array | bool = True
) -> Purified:
    """A component loses only what is surely foreign to it.

    A scarce one moves freely, as all do if no facet is held.
    Where many spectra hold a facet, it is more exact than this fit, and substances that share bands keep them.
    `matrix_setting` is unmix.matrix.
    """
    count = len(mixture.vertices)
    if count == 1 or _are_differences(mixture, sample, space) or not np.any(movable):
        return Purified(mixture)
    mixture = replace(mixture, nonnegative=is_short_series(sample))
    mixture = mixture.scaled(np.arange(count), 1 / np.linalg.norm(mixture.vertices, axis=1))
    # A rare substance is absent from nearly all spectra, so its facet is held, and no other spectrum has any of it.
    is_rare = mixture.with_rarity(sample).rarity > 0
    sample = sample.lit(len(space.axis))
    edges = _edges(mixture, sample, space, np.outer(np.broadcast_to(movable, count), ~is_rare))
    mixing = purify(edges, weight := _WEIGHTS[matrix_setting] / count)
    nearest = float(relatedness(mixing @ edges.slopes).max(axis=1).mean())
    is_matrix = _is_matrix(edges, mixing) & (matrix_setting != "never")
    on_facets = sample.stands_for.sum() * edges.weights @ edges.are_absent
    is_free = (_holders(mixture, sample) < _FEW) | (on_facets[~is_matrix].max() < _FEW)
    if not is_free.all():
        is_sure = sure_moves(edges, mixing, is_matrix) & (not (sample.is_of_map and _are_objects(edges, mixing)))
        may_take = is_free[:, None] | is_sure | (is_matrix & (matrix_setting == "always"))
        mixing = purify(replace(edges, may_take=edges.may_take & may_take), weight)
        is_matrix &= _is_matrix(edges, mixing) & (mixing < 0).any(axis=0)  # or else it was not taken out
    return Purified(mixture.mixed(mixing, space), next(iter(np.flatnonzero(is_matrix).tolist()), None), nearest)


def _edges(mixture: Mixture, sample: Sample, space: Space, may_take: Array) -> Edges:
    sample = sample.thinned(mixture.free_amounts(sample), _ROWS)
    amounts, bands = mixture.free_amounts(sample), mixture.vertices @ space.basis
    floors = polynomial_basis(space.axis, 2) if len(space.smooth_curves) else space.smooth_curves
    lifted = _lifted(bands, amounts, sample, space, floors) if len(floors) else bands
    blur = max(_BLUR * float(np.median([band_width(spectrum) for spectrum in bands])), 1.4)
    bands, lifted = gaussian_filter1d([bands, lifted], blur, mode="nearest")[..., :: int(blur)]
    slopes = np.diff(bands)
    slopes -= gaussian_filter1d(slopes, _BROAD * slopes.shape[1], mode="nearest")
    noise = mixture.noise_levels(sample) * np.sqrt(np.mean(mixture.deviations**2))
    errors = np.hypot(noise, _MISFIT * np.linalg.norm(amounts @ mixture.vertices, axis=1))
    # Only the floor restrains the spectra of a short series. If it sinks, measured solvents end 5° further off.
    floors = orthonormal_rows(floors[: 0 if mixture.nonnegative else None, :: int(blur)])
    weights = sample.stands_for / sample.stands_for.sum()
    return Edges(slopes, lifted, mixture.vertices, amounts, errors, weights, may_take, floors)


def _lifted(bands: Array, amounts: Array, sample: Sample, space: Space, parabolas: Array) -> Array:
    """With the background that follows each, less a parabola. A floor of splines would cut into water's broad band.

    The parabolas lie under measured spectra, and are shared out so that a mixture stays a mixture.
    """
    whole = bands + np.linalg.lstsq(amounts, sample.background)[0] @ space.smooth_curves
    some = amounts[:: -(-len(amounts) // 200)]
    return np.asarray(whole - np.linalg.lstsq(some, mazet(some @ whole, parabolas)[0])[0])


def _holders(mixture: Mixture, sample: Sample) -> Array:
    """The spectra that hold each component, or an even share of all if that is fewer."""
    amounts = mixture.free_amounts(sample)
    holders = sample.stands_for @ (amounts > _HOLDS * amounts.max(axis=0))
    return np.minimum(holders, sample.stands_for.sum() / len(holders))


def _is_matrix(edges: Edges, mixing: Array) -> Array:
    """For each component: whether it is never absent, and of all the least often so."""
    amounts, light = edges.mixed(mixing).amounts, np.linalg.norm(edges.amounts @ edges.vertices, axis=1)
    both = [amounts, amounts / (light[:, None] + 1e-300)]  # on a rough sample, only its share of the light is steady
    low, high = np.quantile(both, [0.05, 0.95], 1, weights=edges.weights * light, method="inverted_cdf")
    presence = low / np.maximum(high, 1e-300)
    return (np.arange(len(mixing)) == presence[0].argmax()) & (presence.max(axis=0) > _NEVER_ABSENT)


def _are_objects(edges: Edges, mixing: Array) -> bool:
    """Whether the map shows a few objects, whose light fades into a dark ground. Each keeps its whole spectrum."""
    light = np.c_[np.linalg.norm(edges.amounts @ edges.vertices, axis=1), edges.mixed(mixing).amounts]
    levels = np.quantile(light, [0.25, 0.5, 0.95], 0, weights=edges.weights, method="inverted_cdf")
    return bool((levels[:2] < _DARK * levels[2]).all())


def _are_differences(mixture: Mixture, sample: Sample, space: Space) -> bool:
    """Whether spectra that had no baseline removed have bands of both signs."""
    if len(space.smooth_curves):
        return False
    spectra = mixture.free_amounts(sample) @ mixture.vertices @ space.basis
    return bool(np.linalg.norm(np.minimum(spectra, 0)) > FLOOR_ERROR * np.linalg.norm(spectra))
