"""From the edges of the cone to spectra that each hold one substance, and have their smooth part."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.kernels.angles import unit_rows
from specloom.kernels.unmixing.few_spectra import resolve_few
from specloom.kernels.unmixing.purity import (
    CLEAR_FALL,
    ONE_WAY,
    fill_dips,
    find_matrix,
    hosts_in,
    is_upside_down,
    purify,
)
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.kernels.unmixing.smooth_part import smooth_parts
from specloom.kernels.unmixing.variation import PATTERNS, shift_patterns
from specloom.models.unmixing.mixture import Model
from specloom.models.unmixing.sampling import Drawn
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array

_FEW_FOR_EACH, _FEW_IN_ALL = 30, 100  # spectra that hold the facets poorly
_FEW_PIXELS = 40  # that hold a component, so that it may never be pure
_MOST_NEGATIVE = 0.1


def purified(model: Model, drawn: Drawn, wish: str) -> tuple[Model, BlockResult]:
    """Allow for substances that are never absent or never pure, since no facet bounds those.

    `wish` is the setting unmix.matrix.
    """
    sample, space, count = drawn.sample, drawn.space, len(model.vertices)
    amounts = model.without_fringes(sample) @ model.amounts
    if not _is_nonnegative(amounts @ model.vertices, drawn):
        return model, {}
    if len(amounts) <= max(_FEW_FOR_EACH * count, _FEW_IN_ALL):
        noise = sample.noise_level * np.trace(space.score_noise)
        mixing, rivals = resolve_few(amounts, model.vertices, sample.background, noise, space)
        return _without_matrix(replace(model.mixed(mixing, space), nonnegative=True), drawn, wish, {"rivals": rivals})
    filled = model.mixed(fill_dips(model.vertices @ space.basis), space)
    is_better = _holds_the_sample(filled, sample) or any(map(is_upside_down, model.vertices @ space.basis))
    model = peaking_at_one(filled if is_better else model, drawn)
    amounts = model.without_fringes(sample) @ model.amounts
    strong, present = (sample.stands_for @ (amounts > low) for low in (0.5, np.maximum(0.1, 5 * model.deviations)))
    scarce = np.maximum(strong, present) < _FEW_PIXELS
    model, notes = _without_matrix(model, drawn, wish, {})
    model = model.mixed(purify(model.vertices @ space.basis, scarce), space)
    return _without_shifted_hosts(model, scarce, space), notes


def peaking_at_one(model: Model, drawn: Drawn) -> Model:
    peaks = (model.without_fringes(drawn.sample) @ model.amounts).max(axis=0)
    return model.scaled(np.arange(len(peaks)), np.where(peaks > 0, peaks, 1))


def _without_shifted_hosts(model: Model, scarce: Array, space: Space) -> Model:
    """In the few pixels of a scarce substance, the others' bands are shifted or broadened in one particular way."""
    common = model.vertices[~scarce]
    if not scarce.any() or not len(common):
        return model
    changes = shift_patterns(common, space).reshape(len(common), PATTERNS, -1)[:, :2].reshape(2 * len(common), -1)
    hosts = np.vstack([common @ space.basis, changes / space.weights])
    mixing, variation = np.eye(len(scarce)), np.zeros(model.vertices.shape)
    for k in np.flatnonzero(scarce):
        amounts = hosts_in(model.vertices[k] @ space.basis, hosts)
        mixing[k, ~scarce], variation[k] = -amounts[: len(common)], amounts[len(common) :] @ changes @ space.frame.T
    model = model.mixed(mixing, space)
    return replace(model, vertices=model.vertices - variation)


def _holds_the_sample(model: Model, sample: Sample) -> bool:
    """Whether little of its signal comes out as clearly negative concentrations."""
    amounts = model.without_fringes(sample) @ model.amounts
    sizes = (model.vertices**2).sum(axis=1)
    deficit = np.minimum(amounts + 3 * np.outer(model.noise_levels(sample), model.deviations), 0)
    return bool(sample.mean(deficit**2) @ sizes <= 0.01 * sample.mean(amounts**2) @ sizes)


def _without_matrix(model: Model, drawn: Drawn, wish: str, notes: BlockResult) -> tuple[Model, BlockResult]:
    sample, space = drawn.sample, drawn.space
    amounts = model.without_fringes(sample) @ model.amounts
    matrix = None if wish == "never" else find_matrix(model.vertices @ space.basis, amounts, sample.stands_for)
    if matrix is None:
        return model, notes
    mixing = np.eye(len(model.vertices))
    mixing[:, matrix.component] -= matrix.amounts
    apart = model.mixed(mixing, space)
    # A reactant in its solvent looks like a matrix, but taking both out of the products leaves negative bands.
    if wish == "always" or (matrix.is_clear and _negative_share(apart, drawn) < _MOST_NEGATIVE):
        return apart, notes | {"matrix": matrix.component}
    is_likely = matrix.fall > CLEAR_FALL and matrix.reverse < 2 * ONE_WAY
    return model, notes | ({"maybe_matrix": matrix.component} if is_likely else {})


def _negative_share(model: Model, drawn: Drawn) -> float:
    """Of the norm of the spectrum that has most below zero."""
    spectra = unit_rows(gaussian_filter1d(whole_spectra(model, drawn)[0], 1.5))
    return float(np.linalg.norm(np.minimum(spectra, 0), axis=1).max())


def _is_nonnegative(scores: Array, drawn: Drawn) -> bool:
    """Difference spectra are not. Projected ones are taken to have been."""
    if len(drawn.space.removed):
        return True
    spectra = scores @ drawn.space.basis
    return bool(np.linalg.norm(np.minimum(spectra, 0)) < 0.05 * np.linalg.norm(spectra))


def whole_spectra(model: Model, drawn: Drawn) -> tuple[Array, BlockResult]:
    """The spectra with their smooth part, and the errors expected of each in degrees."""
    sample, space = drawn.sample, drawn.space
    projected = model.vertices @ space.basis
    if not len(space.removed):
        return projected, {}
    amounts = replace(model, nonnegative=False).solve(sample)[0]
    weights = sample.stands_for / np.maximum(sample.noise_level, 0.5)
    inverse = np.linalg.pinv((amounts.T * weights) @ amounts, hermitian=True)
    regressed = inverse @ (amounts.T * weights) @ sample.background
    left = sample.background - amounts @ regressed
    # Noise in the concentrations blends the components' backgrounds.
    blending = np.where(model.rarity > 0, 0, np.diag(inverse) * weights.sum() * model.deviations**2)
    noise = (
        space.noise.mean() * np.diag(inverse) * weights.sum() / len(weights)
        + blending**2 * regressed.var(axis=0).mean()
    )
    spectra, errors = smooth_parts(projected, space.removed, space.axis, regressed, (left.T * weights) @ left, noise)
    # Few pixels leave much of their noise in a spectrum.
    ripple = np.sqrt(np.sum(space.noise / space.weights**2) * np.diag(inverse)) / np.linalg.norm(spectra, axis=1)
    ripple *= len(amounts) >= 8  # in fewer spectra, noise cannot be told from signal
    stray = np.sqrt(weights @ (left**2).sum(axis=1) / max(weights @ (sample.background**2).sum(axis=1), 1e-300))
    return spectra, {"floor_error": errors, "noise_error": np.degrees(ripple), "stray_background": stray}
