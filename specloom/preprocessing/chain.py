"""Crop, mask, despike and baseline: what happens to a block each time that it is read."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from specloom.calibration.correction import Calibration, read_calibration
from specloom.declarations.preprocessing import Baseline
from specloom.errors import InputError
from specloom.geometry.blocks import Block, Grid, cube_grid
from specloom.kernels.cleaning import polynomial, whittaker
from specloom.kernels.cleaning.projection import project_out, spline_basis, take_out
from specloom.kernels.cleaning.quality import MISSING, USABLE, bridge_gaps, classify_spectra
from specloom.kernels.cleaning.refilling import refill
from specloom.kernels.cleaning.spikes import bridge_spikes, find_spikes
from specloom.kernels.subspace.reduction import orthonormal_rows
from specloom.recipe import Recipe
from specloom.storage.arrays.stored import Array
from specloom.storage.cubes.cube import Cube

_LARGEST_GAP = 0.2  # a spectrum that lacks more of its channels than this is masked
_FEWEST_KNOWN = 6  # channels: the limit in its place, when every stage takes gaps


@dataclass(frozen=True)
class Preprocessing:
    """The recipe's crop, mask and baseline, worked out for one spectral axis."""

    recipe: Recipe
    channels: Array  # those of the source that are kept
    axis: Array
    removed: Array | None  # the curves that `project` takes out
    ceiling: float
    calibration: Calibration | None
    factors: Array | None  # its correction of the intensities
    takes_gaps: bool = field(default=False, kw_only=True)  # whether every stage can work on part of a spectrum


@dataclass(frozen=True)
class CubePreprocessing(Preprocessing):
    """Preprocessing for one cube, with the blocks in which that is read."""

    cube: Cube
    grid: Grid
    dead: int  # channels that are NaN throughout, and are left out
    is_cut: bool  # to the part of the axis that spectra of different windows share


@dataclass(frozen=True)
class CleanedBlock:
    """A block's spectra after cropping, masking, despiking and the baseline.

    Attributes
    ----------
    spectra
        (spectrum, channel), row by row, and zero where masked. Other stages share them, so leave them unchanged.
        Under the default baseline each averages zero; `baseline_free` gives them on a flat floor, and `measured`
        with their background.
    usable
        Which of them are not masked.
    """

    spectra: Array
    quality: Array
    spikes: Array  # how many were removed from each spectrum
    background: Array  # (spectrum, curve): how much of each smooth curve `project` took out
    unconverged: int  # baselines that stopped at their cap
    gaps: Array  # for each channel, the partly measured spectra that lack it
    filled: Array  # the spectra whose missing channels were filled in
    lacking: Array  # (filled, channel): which those were
    shape: tuple[int, ...]  # of the block, in pixels
    removed: Array | None  # the curves that `project` took out

    def baseline_free(self) -> tuple[Array, int]:
        """The spectra with their background at zero, and how many of those fits stopped at the iteration limit."""
        return lift_to_zero(self.spectra, self.removed)

    def measured(self, channels: slice = slice(None)) -> Array:
        """The spectra with what the default baseline took put back, and NaN wherever nothing was measured."""
        spectra = self.spectra[:, channels].copy()
        if self.removed is not None:
            spectra += self.background @ self.removed[:, channels].astype(spectra.dtype)
        spectra[self.filled] = np.where(self.lacking[:, channels], np.nan, spectra[self.filled])
        spectra[~self.usable] = np.nan
        return spectra

    def as_map(self, values: Array) -> Array:
        """A value for each spectrum, in the shape of the block, with NaN where a spectrum is masked."""
        return np.where(self.usable, values, np.nan).reshape(self.shape)

    @property
    def usable(self) -> Array:
        return self.quality == USABLE

    @property
    def unrepaired(self) -> Array:
        """The usable spectra that needed no repair."""
        unrepaired = self.usable & (self.spikes == 0)
        unrepaired[self.filled] = False
        return unrepaired


def plan_cube_preprocessing(cube: Cube, recipe: Recipe, takes_gaps: bool = False) -> CubePreprocessing:
    axis, dead = cube.spectral.values, cube.find_dead_channels()
    shared, unshared = cube.metadata.get("shared_range"), np.zeros(0, int)
    if shared and not recipe.crop.range and not takes_gaps:
        unshared = np.flatnonzero((axis < shared[0]) | (axis > shared[1]))
        if len(axis) - len(unshared) < 2:
            raise InputError(f"the spectra of {cube.location} share no part of the axis. Choose one with --crop")
    preprocessing = plan_preprocessing(axis, recipe, str(cube.location), (*dead, *unshared), cube.ceiling)
    if preprocessing.calibration:
        cube = _with_calibration(cube, preprocessing.calibration)
    grid = cube_grid(cube.shape, len(preprocessing.axis), cube.chunks)
    fields = vars(replace(preprocessing, takes_gaps=takes_gaps))
    return CubePreprocessing(**fields, cube=cube, grid=grid, dead=len(dead), is_cut=bool(len(unshared)))


def _with_calibration(cube: Cube, calibration: Calibration) -> Cube:
    """Check that it is meant for such data, and pass on its doubts."""
    units, laser = cube.spectral.units, cube.metadata.get("laser_nm")
    if units and calibration.units not in ("", units):
        raise InputError(f"calibration.file is for an axis in {calibration.units}, and {cube.location} is in {units}")
    if laser and calibration.laser_nm and abs(laser - calibration.laser_nm) > 2:
        raise InputError(
            f"calibration.file is for a laser at {calibration.laser_nm:g} nm, and the data's is at {laser:g}"
        )
    warnings = [f"Of the calibration: {warning}" for warning in calibration.warnings]
    factors = calibration.factors_at(calibration.corrected(cube.spectral.values))
    if factors is not None and (lacking := np.isnan(factors).sum()) > len(factors) / 50:
        warnings.append(f"{lacking:,} channels lie outside the intensity correction, and were left out.")
    return replace(cube, warnings=(*cube.warnings, *warnings))


def settings_for_infrared(cube: Cube, recipe: Recipe) -> dict[str, Any]:
    """What changes if the data are infrared: no cosmic ray hits such a detector, and more splines take broad bands."""
    technique = recipe.read.technique
    if (cube.metadata.get("technique") if technique == "auto" else technique) != "infrared":
        return {}
    # Fixed spectra may have been found under the default, and then their floor needs all its splines.
    is_default = recipe.baseline.splines == Baseline().splines and not recipe.unmix.spectra
    return {"despike.enabled": False} | ({"baseline.splines": 4} if is_default else {})


def plan_preprocessing(
    axis: Array, recipe: Recipe, source: str, dead: tuple[int, ...] = (), ceiling: float = np.inf
) -> Preprocessing:
    baseline = recipe.baseline
    low, high = sorted(recipe.crop.range or (-np.inf, np.inf))
    calibration = read_calibration(recipe.calibration.file) if recipe.calibration.file else None
    axis = calibration.corrected(axis) if calibration else axis
    if calibration and (np.diff(axis) < 0).any():
        raise InputError(f"calibration.file: its correction turns the axis of {source} back on itself")
    kept = (axis >= low) & (axis <= high)
    if (factors := calibration.factors_at(axis) if calibration else None) is not None:
        if np.isnan(factors[kept]).all():
            raise InputError(f"calibration.file: its intensity correction covers none of the axis of {source}")
        kept &= np.isfinite(factors)
    for span in recipe.crop.exclude:
        kept &= (axis < min(span)) | (axis > max(span))
    if len(set(dead)) < len(axis):
        kept[list(dead)] = False
    count = int(kept.sum())
    curves = {"none": 1, "project": baseline.splines, "mazet": baseline.order + 1, "imodpoly": baseline.order + 1}
    needed = 2 * curves.get(baseline.method, 2)
    if count < needed:
        cause = f"{source} has {count} channels"
        if not kept.all():
            cause = f"crop.range and crop.exclude leave {count} channels of an axis from {axis[0]:g} to {axis[-1]:g}"
        cure = ". Try --baseline none" if count >= 2 else ""
        raise InputError(f"{cause}, and baseline.method = {baseline.method} needs at least {needed}{cure}")
    removed = spline_basis(axis[kept], baseline.splines) if baseline.method == "project" else None
    ceiling = ceiling if recipe.mask.saturation is None else recipe.mask.saturation
    factors = None if factors is None else factors[kept].astype(np.float32)
    return Preprocessing(recipe, np.flatnonzero(kept), axis[kept], removed, ceiling, calibration, factors)


def clean_block(
    preprocessing: CubePreprocessing, block: Block, basis: Array | None = None, values: Array | None = None
) -> CleanedBlock:
    """Read and clean a block. Spikes and gaps are bridged, or put on the fit if the signal's `basis` is known.

    If its `values` have been read already, they are cleaned in place.
    """
    recipe = preprocessing.recipe
    values = preprocessing.cube.read(block, preprocessing.channels) if values is None else values
    spectra = values.reshape(-1, values.shape[-1])
    quality, gaps, filled, lacking = mask_spectra(preprocessing, spectra)
    usable = quality == USABLE

    spikes = np.zeros((0, 3), np.int64)
    if recipe.despike.enabled:
        as_map = values.reshape(len(values), -1, values.shape[-1])
        spikes = find_spikes(as_map, usable, recipe.despike.threshold, recipe.despike.width)
    # A gap that every spectrum has is bridged in the basis too, so a fit has nothing to add.
    own_gaps = lacking & (lacking.sum(axis=0) < usable.sum())
    refillable = own_gaps.any(axis=1)
    rows = np.union1d(spikes[:, 0], filled[refillable])
    taken = spectra[rows]
    bridge_spikes(spectra, spikes)
    taken -= spectra[rows]

    removed = preprocessing.removed
    background = np.zeros((len(spectra), 0), np.float32) if removed is None else take_out(spectra, removed)
    unconverged = subtract_fitted_baselines(preprocessing, spectra, usable)
    counts = np.bincount(spikes[:, 0], minlength=len(spectra)).astype(np.uint8)
    if basis is not None and len(rows):
        unknown = np.zeros(taken.shape, bool)
        unknown[np.searchsorted(rows, filled[refillable])] = own_gaps[refillable]
        counts[rows] *= _refit(preprocessing, spectra, rows, taken, unknown, basis)
    return CleanedBlock(
        spectra,
        quality,
        counts,
        background,
        unconverged,
        gaps,
        filled,
        lacking,
        values.shape[:-1],
        preprocessing.removed,
    )


def mask_spectra(preprocessing: Preprocessing, spectra: Array) -> tuple[Array, Array, Array, Array]:
    """Bridge short gaps, zero what cannot be used, and calibrate. Returns the quality, gaps, filled and lacking."""
    ceiling = preprocessing.ceiling
    quality = classify_spectra(spectra, ceiling)
    rows = np.flatnonzero(quality == MISSING)
    lacking = ~np.isfinite(spectra[rows])
    share = lacking.mean(axis=1)
    gaps = lacking[share < 1].sum(axis=0)
    kept = (~lacking).sum(axis=1) >= _FEWEST_KNOWN if preprocessing.takes_gaps else share <= _LARGEST_GAP
    rows, lacking = rows[kept], lacking[kept]
    if len(rows):
        bridged = spectra[rows]
        bridge_gaps(bridged, lacking)
        spectra[rows], quality[rows] = bridged, classify_spectra(bridged, ceiling)
    spectra[quality != USABLE] = 0
    if preprocessing.factors is not None:
        spectra *= preprocessing.factors
    return quality, gaps, rows[quality[rows] == USABLE], lacking[quality[rows] == USABLE]


def subtract_fitted_baselines(preprocessing: Preprocessing, spectra: Array, usable: Array) -> int:
    settings = preprocessing.recipe.baseline
    if settings.method in ("project", "none") or not usable.any():
        return 0
    rows = slice(None) if usable.all() else usable
    if settings.method in ("mazet", "imodpoly"):
        basis = polynomial.polynomial_basis(preprocessing.axis, settings.order)
        baselines, converged = getattr(polynomial, settings.method)(spectra[rows], basis)
    else:
        options = {"smoothness": settings.smoothness} if settings.smoothness else {}
        options |= {"asymmetry": settings.asymmetry} if settings.method == "asls" else {}
        baselines, converged = getattr(whittaker, settings.method)(spectra[rows], **options)
    spectra[rows] -= baselines
    return int((~converged).sum())


def lift_to_zero(spectra: Array, removed: Array | None) -> tuple[Array, int]:
    """A projected spectrum dips below zero, so fit the `removed` curves to it from below, and subtract that."""
    if removed is None:
        return spectra, 0
    baselines, converged = polynomial.mazet(spectra, removed)
    return spectra - baselines, int((~converged & spectra.any(axis=1)).sum())


def baseline_warnings(recipe: Recipe, unconverged: int, what: str) -> list[str]:
    message = (
        f"The {recipe.baseline.method} baseline stopped at its iteration limit for {unconverged:,} {what}. "
        "Compare with another --baseline."
    )
    return [message] if unconverged else []


def _refit(
    preprocessing: CubePreprocessing, spectra: Array, rows: Array, taken: Array, unknown: Array, basis: Array
) -> Array:
    """Put the bridged channels of `rows` on the fit, and say which of them really held a spike."""
    removed = preprocessing.removed
    frame = np.ascontiguousarray(orthonormal_rows(basis if removed is None else np.vstack([removed, basis])))
    suspects = spectra[rows].astype(float)
    confirmed = refill(suspects, taken, unknown, frame, 0.8 * preprocessing.recipe.despike.threshold)
    if removed is not None:
        project_out(suspects, removed)
    spectra[rows] = suspects
    return confirmed


def nothing_usable(preprocessing: CubePreprocessing, gaps: Array) -> InputError:
    """The error for a cube in which every spectrum is masked."""
    message = f"{preprocessing.cube.location} has no usable spectrum: each is NaN, all zero or saturated"
    if gaps.any():
        dead = np.flatnonzero(gaps == gaps.max())
        runs = np.split(dead, np.flatnonzero(np.diff(dead) > 1) + 1)
        pad = np.median(np.diff(preprocessing.axis)) / 3
        spans = ",".join(
            f"[{preprocessing.axis[run[0]] - pad:.6g},{preprocessing.axis[run[-1]] + pad:.6g}]" for run in runs
        )
        message += f". {len(dead)} channels are NaN in most spectra; leave them out with --set 'crop.exclude=[{spans}]'"
    else:
        first = preprocessing.cube.read(preprocessing.grid[0], preprocessing.channels).reshape(
            -1, len(preprocessing.axis)
        )
        if len(tops := first[np.ptp(first, axis=1) > 0].argmax(axis=1)):
            message += (
                f". They are cut off flat near {np.median(preprocessing.axis[tops]):.4g}, as by the laser's own line "
                "or total absorption; leave that part out with --crop"
            )
    return InputError(message)
