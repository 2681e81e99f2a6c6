"""Drifting peaks: tracks are found on a lattice of spectra, and every block is refined from them, so labels agree."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from specloom.declarations.preprocessing import Baseline
from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.blocks import Block, places_in, shape_of
from specloom.geometry.coordinates import numbered
from specloom.geometry.geometry import Geometry
from specloom.kernels.cleaning.projection import spline_basis
from specloom.kernels.peaks.background import curves_for_width, suited_background
from specloom.kernels.peaks.fitting import MOST_PEAKS, fit_peaks, freedoms, less_background, make_problem, refine
from specloom.kernels.peaks.refinement import Peaks, propagate, settle
from specloom.kernels.white_noise import noise_deviation
from specloom.models.subspace.scores import relative_misfit
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.runtime.job import BlockFunction, Job
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray
from specloom.tasks.peaks import Peaks as PeakSettings

LATTICE = 600  # spectra
_DETECTED = 3.0  # noise deviations; below this a peak has no position


@dataclass(frozen=True)
class _Tracks:
    cube: CleanedCube
    found: BlockResult  # on the lattice
    places: Array
    stride: int
    arrays: dict[str, StoredArray]


def check(plan: Plan) -> None:
    settings, channels = plan.recipe.peaks, len(plan.axis)
    plan.chain.need_floor("following peaks", allows_offset=True)
    if channels < max(24, 6 * (settings.count if isinstance(settings.count, int) else 1)):
        raise InputError(f"{channels} channels are too few for peaks.count = {settings.count}")
    if settings.background != "auto" and len(plan.chain.smooth_curves):
        raise InputError("peaks.background takes the place of the default baseline. Set baseline.method = none")


def _stride(geometry: Geometry) -> int:
    stride = max(int(geometry.side(geometry.count / LATTICE)), 1)
    while np.prod([-(-size // stride) for size in geometry.shape]) > LATTICE:
        stride += 1
    return stride


def per_block(job: Job) -> BlockFunction:
    return partial(_lattice_of, _stride(job.plan.geometry))


def _lattice_of(stride: int, block: Block, cleaned: CleanedBlock) -> BlockResult:
    places = places_in(block)
    chosen = cleaned.usable & (places % stride == 0).all(axis=1)
    if cleaned.usable.any() and not chosen.any() and stride < max(shape_of(block)):
        chosen[np.argmax(cleaned.usable)] = True  # the lattice falls on masked spectra, so a neighbour stands in
    return {"places": places[chosen], "spectra": cleaned.measured()[chosen]}


def run(job: Job) -> Outcome:
    plan = job.plan
    stride = _stride(job.plan.geometry)
    entries = list(job.block_results("Gathering spectra"))
    places, spectra = (np.concatenate([entry[key] for entry in entries]) for key in ("places", "spectra"))
    if not len(places):
        raise InputError("too few spectra are usable to find peaks in")
    line = places[:, 0] // stride
    order = np.lexsort((np.where(line % 2, -1, 1) * places[:, -1], line))  # a snake: each follows a neighbour
    share = float(np.ptp(plan.axis) / np.ptp(plan.cube.spectral.values))
    found = job.once(
        "tracks", "Tracking the peaks", _track, (plan.recipe.peaks, plan.chain, share, spectra[order], stride)
    )

    count = len(found["fwhm"])
    group = job.group(plan.geometry.coordinates | plan.spectral | numbered(peak=count))
    units = {"units": plan.units}
    group.write("fwhm", found["fwhm"], **units)
    group.write("lorentzian", found["lorentzian"], long_name="Lorentzian share of the shape")
    group.write("preview", found["preview"].astype("f4"), long_name="some spectra, less background")
    group.write("preview_position", np.where(found["detected"], found["position"], np.nan).T, **units)
    group.write("preview_place", places[order, 0])
    arrays = {name: group.create(name, dtype="f8", units=plan.units) for name in ("position", "position_std")}
    arrays["local_fwhm"] = group.create("local_fwhm", units=plan.units)
    arrays |= {name: group.create(name) for name in ("height", "residual")}
    tracks = _Tracks(
        plan.cleaned,
        {key: value for key, value in found.items() if key != "preview"},
        places[order],
        stride,
        arrays,
    )
    totals = job.total("peaks", "Fitting the peaks", _fit_block, tracks, plan.grid)

    summary = {
        "count": count,
        "position": (totals["position"] / np.maximum(totals["detected"], 1)).tolist(),
        "detected": (totals["detected"] / totals["usable"]).tolist(),
        "fwhm": found["fwhm"].tolist(),
        "widths_change": bool(np.isfinite(found["rigidity"]).any()),
        "background_curves": len(found["background"]),
        "lack_of_fit": float(relative_misfit(totals["misfit"], totals["energy"])),
    }
    return Outcome(summary, _warnings(plan, summary, found, totals), {"peaks.count": count})


def _warnings(plan: Plan, summary: BlockResult, found: BlockResult, totals: BlockResult) -> list[str]:
    warnings = []
    if totals["unconverged"] or not found["converged"]:
        warnings.append("The peak fit stopped at its iteration limit. Try another peaks.count or peaks.shape.")
    if totals["misfit"] - totals["noise"] > max(totals["noise"], 0.01 * totals["energy"]):
        warnings.append(
            "The peaks leave more than noise unexplained. Try more of them, another shape, or a background."
        )
    if plan.recipe.peaks.count == "auto" and summary["count"] == MOST_PEAKS:
        warnings.append(
            f"There may be more than the {MOST_PEAKS} peaks that are ever chosen. Set peaks.count or crop.range."
        )
    curves, widest = len(found["background"]), found["fwhm"].max()
    if curves > max(2 * curves_for_width(plan.axis, widest), 4):
        warnings.append(
            f"A peak is {widest:.3g} wide, and the background's {curves} curves may have taken part of it. "
            "Lower baseline.splines, or set baseline.method = none."
        )
    if pairs := _meetings(found):
        warnings.append(
            "Peaks of like width meet, so their labels may be exchanged, "
            f"and their positions less sure than stated: {'; '.join(pairs)}. See the tracks."
        )
    return warnings + [
        f"Peak {k + 1} is above the noise in only {share:.1%} of the spectra, and may not be real."
        for k, share in enumerate(summary["detected"])
        if share < 0.1
    ]


def _meetings(found: BlockResult) -> list[str]:
    """Pairs that their widths cannot tell apart: they are alike and come together, or they blend for long."""
    position, detected, fwhm = found["position"], found["detected"], found["fwhm"]
    pairs = []
    for a, b in itertools.combinations(range(len(fwhm)), 2):
        narrow, wide = sorted(fwhm[[a, b]])
        gaps = abs(position[:, a] - position[:, b])[detected[:, a] & detected[:, b]]
        is_alike, is_blended = wide < 1.15 * narrow, wide < 2 * narrow and np.sum(gaps < narrow / 2) > len(gaps) / 4
        if (is_alike and np.any(gaps < narrow / 3)) or is_blended:
            pairs.append(f"{a + 1} and {b + 1}")
    return pairs


def _is_measured(peaks: Peaks, axis: Array, known: Array) -> Array:
    """Whether each peak lies between the first and the last channel of its spectrum."""
    first, last = axis[known.argmax(axis=1)], axis[::-1][known[:, ::-1].argmax(axis=1)]
    return (peaks.position >= first[:, None]) & (peaks.position <= last[:, None]) & known.any(axis=1, keepdims=True)


def _is_detected(peaks: Peaks, axis: Array, noise: float) -> Array:
    channels = (
        peaks.fwhm
        * np.exp(peaks.broadening)
        / np.interp(peaks.position, axis, np.maximum(np.gradient(axis), 1e-9 * np.ptp(axis)))
    )
    return peaks.height * np.sqrt(0.75 * channels) > _DETECTED * np.sqrt(noise)


def _track(shared: tuple[PeakSettings, Chain, float, Array, int], _: None) -> BlockResult:
    """The third thing shared is the part of the source's axis that the crop kept."""
    settings, chain, share, spectra, stride = shared
    axis, curves = chain.axis, chain.smooth_curves
    background = spline_basis(axis, 4) if settings.background == "smooth" else curves if len(curves) else None
    if 0 < len(curves) <= Baseline().splines:
        # A crop must not bring the splines' knots closer than they are on the whole axis.
        background = suited_background(axis, spectra, max(round(3 + share * (len(curves) - 3)), 4))
    count = None if settings.count == "auto" else settings.count
    penalty = None if settings.penalty == "auto" else settings.penalty / stride
    is_exponential = settings.background == "exponential"
    fit = fit_peaks(axis, spectra, count, settings.shape, penalty, background, is_exponential, settings.widths)
    return fit.peaks._asdict() | {
        "background": fit.background,
        "noise": fit.noise,
        "converged": fit.converged,
        "detected": _is_detected(fit.peaks, axis, fit.noise) & _is_measured(fit.peaks, axis, np.isfinite(spectra)),
        "preview": less_background(fit, axis, spectra),
    }


def _fit_block(tracks: _Tracks, block: Block) -> BlockResult:
    cleaned, shape = tracks.cube.clean(block), shape_of(block)
    found, axis = tracks.found, tracks.cube.chain.axis
    problem = make_problem(axis, cleaned.measured(), found["background"], cleaned.usable, shape[-1])
    nearest, noise = KDTree(tracks.places).query(places_in(block))[1], float(found["noise"])
    # Steps between neighbours are smaller than on the lattice, and on a map each spectrum has twice the springs.
    stiffness, rigidity = (found[name] * tracks.stride / len(shape) for name in ("stiffness", "rigidity"))
    position, height, variance, broadening = (found[name][nearest] for name in Peaks._fields[:4])
    peaks = Peaks(position, height, variance, broadening, found["fwhm"], found["lorentzian"], stiffness, rigidity)
    if tracks.stride > 1:
        propagate(problem, peaks, 25 * noise)
    fit = refine(problem, peaks, None, None, 60, 2e-5)
    (misfits, variances), energies = settle(problem, peaks), (problem.data**2).sum(axis=1)
    measured = _is_measured(peaks, axis, problem.known)
    detected = _is_detected(peaks, axis, noise) & measured
    spread = np.sqrt(variances * (misfits / freedoms(problem, peaks))[:, None])
    for name, values, known in [
        ("position", peaks.position, detected),
        ("position_std", spread, detected),
        ("local_fwhm", fit.local_fwhm, detected),
        ("height", peaks.height, measured),
    ]:
        tracks.arrays[name].write((slice(None), *block), np.where(known, values, np.nan).T.reshape(-1, *shape))
    tracks.arrays["residual"].write(
        block, np.where(cleaned.usable, relative_misfit(misfits, energies), np.nan).reshape(shape)
    )
    deviations = noise_deviation(np.where(problem.known, problem.data, np.nan)[cleaned.usable], 2)
    return {
        "position": (peaks.position * detected).sum(axis=0),
        "detected": detected.sum(axis=0),
        "usable": int(cleaned.usable.sum()),
        "misfit": misfits.sum(),
        "energy": energies.sum(),
        "noise": np.nansum(problem.known[cleaned.usable].sum(axis=1) * deviations**2),
        "unconverged": int(not fit.converged),
    }
