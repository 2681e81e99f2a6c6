"""From a recipe's settings and a spectral axis to a chain."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from specloom.declarations.preprocessing import Baseline
from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.kernels.cleaning.projection import spline_basis
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.crop import within_crop
from specloom.preprocessing.despiking import Despiking
from specloom.preprocessing.fitted_baseline import FittedBaseline
from specloom.preprocessing.masking import Masking
from specloom.preprocessing.projection import Projection
from specloom.preprocessing.refilling import Refilling
from specloom.preprocessing.region import LeastSignal
from specloom.preprocessing.response import Response
from specloom.preprocessing.step import Step
from specloom.recipe import Recipe

_CONFIRMING = 0.8  # of despike.threshold. A fit takes up a little of a true spike, so less is asked the second time.


class Correction(Protocol):
    """A calibration of the axis and of the intensities."""

    def corrected(self, axis: Array) -> Array: ...

    def factors_at(self, axis: Array) -> Array | None: ...


def plan_chain(
    axis: Array,
    recipe: Recipe,
    source: str,
    correction: Correction | None = None,
    left_out: Collection[int] = (),
    ceiling: float | None = None,
) -> Chain:
    """`axis` ascends, and `source` names its owner in errors. `ceiling` is the largest value of the number type."""
    axis = correction.corrected(axis) if correction else axis
    if correction and (np.diff(axis) < 0).any():
        raise InputError(f"calibration.file: its correction turns the axis of {source} back on itself")
    kept = within_crop(axis, recipe.crop)
    if (factors := correction.factors_at(axis) if correction else None) is not None:
        if kept.any() and np.isnan(factors[kept]).all():
            raise InputError(f"calibration.file: its intensity correction covers none of the axis of {source}")
        kept &= np.isfinite(factors)
    if len(set(left_out)) < len(axis):
        kept[list(left_out)] = False
    _check_enough_channels(axis, kept, recipe.baseline, source)

    despike, saturation = recipe.despike, recipe.mask.saturation
    steps = (
        Masking(ceiling if saturation is None else saturation),
        None if factors is None else Response(factors[kept].astype(np.float32)),
        Despiking(despike.threshold, despike.width) if despike.enabled else None,
        baseline_step(axis[kept], recipe.baseline),
        LeastSignal(recipe.mask.least_snr) if recipe.mask.least_snr else None,
        Refilling(_CONFIRMING * despike.threshold),
    )
    return Chain(np.flatnonzero(kept), axis[kept], tuple(filter(None, steps)))


def baseline_step(axis: Array, settings: Baseline) -> Step | None:
    if settings.method == "none":
        return None
    if settings.method == "project":
        return Projection(spline_basis(axis, settings.splines))
    return FittedBaseline(settings.method, axis, settings.order, settings.smoothness, settings.asymmetry)


def baseline_chain(axis: Array, settings: Baseline) -> Chain:
    """The baseline alone, for spectra that need no other step."""
    return Chain(np.arange(len(axis)), axis, tuple(filter(None, [baseline_step(axis, settings)])))


def _check_enough_channels(axis: Array, kept: Array, baseline: Baseline, source: str) -> None:
    curves = {"none": 1, "project": baseline.splines, "mazet": baseline.order + 1, "imodpoly": baseline.order + 1}
    count, needed = int(kept.sum()), 2 * curves.get(baseline.method, 2)
    if count < needed:
        cause = f"{source} has {count} channels"
        if not kept.all():
            cause = f"crop.range and crop.exclude leave {count} channels of an axis from {axis[0]:g} to {axis[-1]:g}"
        cure = ". Try --baseline none" if count >= 2 else ""
        raise InputError(f"{cause}, and baseline.method = {baseline.method} needs at least {needed}{cure}")
