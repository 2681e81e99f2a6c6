"""Band maps. The scan keeps each block's windows; a sample settles what the fits share; then all are fitted."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.blocks import Block, Grid, shape_of
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.geometry import Geometry
from specloom.kernels.bands import pooling
from specloom.kernels.bands.order import choose_order
from specloom.kernels.bands.window import QUANTITIES, WindowFit, polynomials
from specloom.models.passes import added
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.runtime.job import BlockFunction, Job, KeptBlocks
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray, with_dimensions
from specloom.tasks.bands import doubts, examples, spread
from specloom.tasks.bands.request import Ratio, parse_ratio
from specloom.tasks.bands.windows import Window, bands_of, off_the_axis, windows_of

_MOST_LINES = 8
_SURVEYED_BLOCKS, _SURVEYED_SPECTRA = 64, 1000
_MAPS = (*QUANTITIES, *(f"{name}_std" for name in QUANTITIES), "lorentzian", "residual")


@dataclass(frozen=True)
class _Fitting:
    windows: list[Window]
    pooled: BlockResult
    bands: int
    ratios: list[Ratio]
    kept: KeptBlocks
    geometry: Geometry
    grid: Grid
    arrays: dict[str, StoredArray]


def check(plan: Plan) -> None:
    plan.chain.need_floor("fitting a band", allows_offset=True)
    windows = windows_of(plan)
    if not windows:
        raise InputError(f"the {off_the_axis(plan)}. Give a wider window, in the units of the axis")
    if (lines := max(len(window.bands) for window in windows)) > _MOST_LINES:
        raise InputError(f"{lines} bands overlap, and at most {_MOST_LINES} are fitted together. Part their windows")


def per_block(job: Job) -> BlockFunction:
    return partial(_keep_windows, [window.channels for window in windows_of(job.plan)])


def _keep_windows(windows: list[slice], block: Block, cleaned: CleanedBlock) -> BlockResult:
    return {str(w): cleaned.measured(channels) for w, channels in enumerate(windows)} | {"usable": cleaned.usable.sum()}


def run(job: Job) -> Outcome:
    plan, grid, kept = job.plan, job.plan.grid, job.kept_blocks()
    bands, windows, asked = bands_of(plan), windows_of(plan), plan.recipe.bands.ratios
    surveyed = np.unique(np.linspace(0, len(grid) - 1, _SURVEYED_BLOCKS).astype(int)).tolist()
    shared = (windows, kept, _SURVEYED_SPECTRA // len(surveyed))
    parts = list(job.each("survey", "Sampling the bands", _sample_block, shared, surveyed))
    samples = [np.concatenate([part[str(w)] for part in parts]) for w in range(len(windows))]
    pooled = job.once("pooled", "Choosing the backgrounds", _pool, (windows, samples))

    names = {"band": [band.name for band in bands]} | ({"band_pair": list(asked)} if asked else {})
    own = plan.spectral | {name: Coordinate(name, np.array(values)) for name, values in names.items()}
    group = job.group(with_dimensions(plan.geometry.coordinates, own))
    arrays = {}
    for name in (*_MAPS, *(("ratio", "ratio_std") if asked else ())):
        units = {"units": plan.units} if name.startswith(("position", "fwhm")) else {}
        arrays[name] = group.create(name, None, "f8" if name == "position" else "f4", **units)
    fitting = _Fitting(
        windows, pooled, len(bands), [parse_ratio(text, bands) for text in asked], kept, plan.geometry, grid, arrays
    )
    counts: BlockResult = {}
    values, shown = spread.Gathered(), [examples.Candidates() for _ in windows]
    for entry in job.each("fits", "Fitting the bands", _fit_block, fitting, range(len(grid))):
        counts = added(counts, {key: entry[key] for key in (*doubts.COUNTS, "usable")})
        values.add(entry)
        for w, candidates in enumerate(shown):
            candidates.add(entry[f"example {w}"])

    drawn = np.full((len(examples.CURVES), len(bands), 3, len(plan.axis)), np.nan, "f4")
    found = counts["found"] / counts["usable"]
    described: list[dict[str, Any]] = [
        {"name": band.name, "shape": band.shape, "found": found[k]} | values.describe(QUANTITIES, k)
        for k, band in enumerate(bands)
    ]
    for w, (window, candidates) in enumerate(zip(windows, shown)):
        places, spectra = candidates.chosen()
        curves = examples.curves_of(window, spectra, _fit(fitting, w, spectra)[0], int(pooled["order"][w]))
        for line, k in enumerate(window.bands):
            drawn[:, k, : len(places), window.channels] = curves[:, line]
            described[k] |= {"order": pooled["order"][w], "examples": places, "window": w}
    for name, curves in zip(examples.CURVES, drawn):
        group.write(f"example_{name}", curves)
    warnings, ratios = doubts.warnings_of(plan, windows, counts, np.isnan(pooled["usual"])), []
    for k, (text, ratio) in enumerate(zip(asked, fitting.ratios)):
        apart = doubts.about_ratio(text, values.count("ratio", k), counts["found"][[ratio.above, ratio.below]])
        ratios.append({"name": text} | ({} if apart else values.describe(["ratio"], k)))
        warnings += apart
    warnings += plan.chain.smoothing_warnings()
    return Outcome({"bands": described, "ratios": ratios}, warnings)


def _sample_block(shared: tuple[list[Window], KeptBlocks, int], index: int) -> BlockResult:
    """Spectra from all over the block, and its strongest few, since a band may be in a small flake alone."""
    windows, kept, quota = shared
    entry, sample = kept.load(index), {}
    for w, window in enumerate(windows):
        spectra = entry[str(w)][np.isfinite(entry[str(w)]).any(axis=1)]
        curves, whole = polynomials(window.axis, 1), np.nan_to_num(spectra)
        strength = np.abs(whole - (whole @ curves.T) @ curves).sum(axis=1) * np.isfinite(spectra).all(axis=1)
        even = np.linspace(0, len(spectra) - 1, min(quota, len(spectra))).astype(int)
        sample[str(w)] = spectra[np.union1d(even, np.argsort(-strength)[: quota // 8])]
    return sample


def _pool(shared: tuple[list[Window], list[Array]], _: None) -> BlockResult:
    windows, samples = shared
    pooled: dict[str, list[float]] = {"order": [], "gain": [], "benefit": []}
    usual = np.full((len(windows), max(len(window.bands) for window in windows)), np.nan)
    for w, (window, sample) in enumerate(zip(windows, samples)):
        order = choose_order(window.axis, sample, fits := {order: window.fit(sample, order) for order in window.orders})
        pooled["order"].append(order)
        pooled["gain"].append(pooling.pooled_gain(fits[order]))
        pooled["benefit"].append(pooling.benefit_of_doubt(fits[order]))
        if (positions := pooling.usual_positions(fits[order])) is not None:
            usual[w, : len(positions)] = positions
    return pooled | {"usual": usual}


def _fit(fitting: _Fitting, w: int, spectra: Array) -> tuple[WindowFit, Array]:
    """The fit of one window, with its lines in the order of its bands, and their covariances."""
    window, pooled = fitting.windows[w], fitting.pooled
    fit = window.fit(spectra, int(pooled["order"][w]), float(pooled["benefit"][w]))
    usual = pooled["usual"][w, : len(window.bands)]
    fit = pooling.in_order(fit, window.ranges, None if np.isnan(usual).any() else usual)
    return fit, pooling.covariances(fit, pooled["gain"][w] or pooling.pooled_gain(fit))


def _fit_block(fitting: _Fitting, index: int) -> BlockResult:
    block, kept = fitting.grid[index], fitting.kept.load(index)
    numbers = fitting.geometry.numbers(block).ravel()
    maps = {name: np.full((fitting.bands, len(numbers)), np.nan) for name in _MAPS}
    entry: BlockResult = {name: np.zeros(fitting.bands, int) for name in doubts.COUNTS}
    shared_error = np.zeros((len(fitting.ratios), len(numbers)))  # the covariance of two lines of one window
    for w, window in enumerate(fitting.windows):
        fit, covariance = _fit(fitting, w, kept[str(w)])
        errors, residual = pooling.standard_errors(covariance), doubts.relative_residual(window, fit)
        for q, name in enumerate(QUANTITIES):
            maps[name][window.bands], maps[f"{name}_std"][window.bands] = fit.values[:, q].T, errors[:, q].T
        maps["lorentzian"][window.bands], maps["residual"][window.bands] = fit.share.T, residual
        for r, ratio in enumerate(fitting.ratios):
            if {ratio.above, ratio.below} <= set(window.bands):
                lines = (window.bands.index(ratio.above), window.bands.index(ratio.below))
                shared_error[r] = covariance[:, QUANTITIES.index(ratio.quantity), *lines]
        for name, count in doubts.count(window, fit, residual).items():
            entry[name][window.bands] = count
        entry[f"example {w}"] = examples.of_block(kept[str(w)], residual, numbers)
    if fitting.ratios:
        maps["ratio"], maps["ratio_std"] = np.stack(
            [_divide(maps, *pair) for pair in zip(fitting.ratios, shared_error)], 1
        )
    for name, array in fitting.arrays.items():
        array.write((slice(None), *block), maps[name].reshape(-1, *shape_of(block)))
    return entry | {"usable": kept["usable"]} | spread.of_block(maps, len(fitting.grid))


def _divide(maps: dict[str, Array], ratio: Ratio, covariance: Array) -> Array:
    bands = [ratio.above, ratio.below]
    values, errors = maps[ratio.quantity][bands], maps[f"{ratio.quantity}_std"][bands]
    relative = ((errors / values) ** 2).sum(axis=0) - 2 * covariance / values.prod(axis=0)
    return values[0] / values[1] * np.array([np.ones_like(relative), np.sqrt(np.maximum(relative, 0))])
