"""From the edges of the cone to spectra that each hold one substance."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.polynomial import mazet
from specloom.kernels.unmixing.mcr import purest_rows
from specloom.kernels.unmixing.purity import CROWDING, FLOOR_ERROR, Edges, crowding, purify
from specloom.kernels.unmixing.rare import presence
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.kernels.unmixing.variation import band_width
from specloom.models.unmixing.mixture import Mixture

_CLEAR_FALL = 0.0075  # in mean crowding. Between unrelated measured spectra it falls by under a third of this
_MISFIT = 0.02  # of a spectrum's norm: what no linear model describes, and so is added to its noise
_SHORT_SERIES = 100  # spectra: too few lie on a facet to fix it
_FEW_FOR_EACH = 30  # spectra for each component, below which that may be so too
_HOLDS = 0.2  # of a component's largest amount; less may be noise
_BLUR = 0.2  # of a band's width, against noise
_BROAD = 0.02  # of the axis. Slopes this broad depend on where the baseline's splines lie, so they do not count
_ROWS = 1000  # of the sample, which bounds the cost
_NEVER_ABSENT = 0.05  # a matrix's 5th percentile over its 95th
_WEIGHTS = {"never": 0.0, "auto": CROWDING, "always": 2 * CROWDING}


def is_short_series(sample: Sample) -> bool:
    return bool(sample.stands_for.sum() <= _SHORT_SERIES)


def purified(
    mixture: Mixture, sample: Sample, space: Space, matrix_setting: str, movable: Array | None = None
) -> tuple[Mixture, int | None]:
    """Also the component, if any, that is never absent and was taken out of the others.

    `matrix_setting` is unmix.matrix. By default all components are `movable`.
    """
    count, is_short = len(mixture.vertices), is_short_series(sample)
    movable = np.ones(count, bool) if movable is None else movable
    if not len(space.smooth_curves) and _is_below_zero(mixture.free_amounts(sample) @ mixture.vertices @ space.basis):
        return mixture, None
    if count == 1 or not movable.any():
        return mixture, None
    mixture = replace(mixture, nonnegative=is_short)
    mixture = mixture.scaled(np.arange(count), 1 / np.linalg.norm(mixture.vertices, axis=1))
    # A rare substance is absent from nearly all spectra, so its facet is held, and no other spectrum has any of it.
    edges = _edges(mixture, sample, space, np.outer(movable, with_rarity(mixture, sample).rarity == 0))
    each = 1 / max(count, 4)  # a mean over the components, in which two or three weigh no more than four do
    weight = _WEIGHTS[matrix_setting] * each
    mixing = purify(edges, _starts(edges), weight)
    matrix, fall = _matrix(edges, mixing), each * _fall(edges, mixing)
    # Where facets are held they are more exact than this fit, and substances that share bands keep them.
    is_sparse = is_short or not edges.may_take.all() or _spectra_for_each(mixture, sample) < _FEW_FOR_EACH
    are_held = not (is_sparse or any(map(_is_below_zero, edges.lifted)))
    if not (is_short or matrix_setting == "always") and (fall < _CLEAR_FALL or (are_held and matrix is None)):
        return mixture, None
    if are_held and matrix is not None:  # if the matrix explains most of the fall, the others stay
        edge = int((edges.vertices @ (mixing @ edges.vertices)[matrix]).argmax())
        alone = purify(replace(edges, may_take=edges.may_take & (np.arange(count) == edge)), [np.eye(count)], weight)
        if each * _fall(edges, alone) > fall / 2:
            matrix, mixing = edge, alone
    return mixture.mixed(mixing, space), None if matrix_setting == "never" else matrix


def peaking_at_one(mixture: Mixture, sample: Sample) -> Mixture:
    peaks = mixture.free_amounts(sample).max(axis=0)
    return mixture.scaled(np.arange(len(peaks)), np.where(peaks > 0, peaks, 1))


def with_rarity(mixture: Mixture, sample: Sample, may_be_rare: Array | bool = True) -> Mixture:
    beside = mixture.beside(sample) @ mixture.amounts
    rarity, deviations = presence(mixture.free_amounts(sample), beside, mixture.noise_levels(sample), sample.stands_for)
    rarity = rarity * may_be_rare
    return replace(mixture, rarity=rarity, deviations=np.where(rarity > 0, deviations, mixture.deviations))


def _starts(edges: Edges) -> list[Array]:
    """The edges as they are, and the purest measured spectra."""
    scores, count = edges.amounts @ edges.vertices, len(edges.vertices)
    directions = scores / np.hypot(np.linalg.norm(scores, axis=1), 10 * edges.errors)[:, None]
    purest = edges.amounts[purest_rows(directions, count)]
    return (
        [np.eye(count), purest] if edges.may_take.all() and np.linalg.matrix_rank(purest) == count else [np.eye(count)]
    )


def _edges(mixture: Mixture, sample: Sample, space: Space, may_take: Array) -> Edges:
    sample = sample.thinned(mixture.free_amounts(sample), _ROWS)
    amounts, bands = mixture.free_amounts(sample), mixture.vertices @ space.basis
    lifted = bands
    if len(space.smooth_curves):  # the floors of measured spectra, shared out so that a mixture stays a mixture
        some = amounts[:: -(-len(amounts) // 200)]
        lifted = bands - np.linalg.lstsq(some, mazet(some @ bands, space.smooth_curves)[0])[0]
    blur = max(_BLUR * float(np.median([band_width(spectrum) for spectrum in bands])), 1.4)
    bands, lifted = gaussian_filter1d([bands, lifted], blur, mode="nearest")[..., :: max(int(blur), 1)]
    slopes = np.diff(bands)
    slopes -= gaussian_filter1d(slopes, _BROAD * slopes.shape[1], mode="nearest")
    noise = mixture.noise_levels(sample) * np.sqrt(np.mean(mixture.deviations**2))
    errors = np.hypot(noise, _MISFIT * np.linalg.norm(amounts @ mixture.vertices, axis=1))
    return Edges(
        slopes, lifted, mixture.vertices, amounts, errors, sample.stands_for / sample.stands_for.sum(), may_take
    )


def _spectra_for_each(mixture: Mixture, sample: Sample) -> float:
    """The spectra that hold the scarcest component, or an even share of all if that is fewer."""
    amounts = mixture.free_amounts(sample)
    holders = sample.stands_for @ (amounts > _HOLDS * amounts.max(axis=0))
    return float(min(holders.min(), sample.stands_for.sum() / len(holders)))


def _fall(edges: Edges, mixing: Array) -> float:
    return float((crowding(edges.slopes) - crowding(mixing @ edges.slopes)).sum())


def _matrix(edges: Edges, mixing: Array) -> int | None:
    low, high = np.quantile(edges.mixed(mixing).amounts, [0.05, 0.95], 0, weights=edges.weights, method="inverted_cdf")
    presence = low / np.maximum(high, 1e-300)
    return int(presence.argmax()) if presence.max() > _NEVER_ABSENT else None


def _is_below_zero(spectra: Array) -> bool:
    return bool(np.linalg.norm(np.minimum(spectra, 0)) > FLOOR_ERROR * np.linalg.norm(spectra))
