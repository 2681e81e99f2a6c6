"""Peaks whose positions and heights, and perhaps widths, change along a series.

After Mortada et al., "Parameterized source separation for delayed spectroscopic signals": tracks are added
greedily, under a penalty on movement. Here they are also refined together off the grid, and untangled. The
paper gives each peak one width.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from specloom.kernels.cleaning.projection import spline_basis
from specloom.kernels.jit import Array
from specloom.kernels.peaks.refinement import Peaks, Problem, own_unknowns, remove_background, residuals, sweep
from specloom.kernels.peaks.track_repairs import absorbed, copy_of, relabelled, select, swapped
from specloom.kernels.peaks.tracks import Finder
from specloom.kernels.white_noise import noise_deviation

SHAPES = {"gaussian": 0.0, "lorentzian": 1.0, "voigt": 0.3}  # the Lorentzian share, or where it starts
MOST_PEAKS = 12  # that are ever chosen automatically
_WIDTH_STEP = 0.1  # the expected change of a width from one spectrum to the next, as a share


@dataclass(frozen=True)
class PeakFit:
    peaks: Peaks
    misfit: float  # the sum of squares
    noise: float  # its mean, for each degree of freedom
    converged: bool
    background: Array

    @property
    def position(self) -> Array:
        """(spectrum, peak)"""
        return self.peaks.position

    @property
    def height(self) -> Array:
        return self.peaks.height

    @property
    def fwhm(self) -> Array:
        return self.peaks.fwhm

    @property
    def local_fwhm(self) -> Array:
        """(spectrum, peak)"""
        return self.peaks.fwhm * np.exp(self.peaks.broadening)

    @property
    def widths_change(self) -> bool:
        return own_unknowns(self.peaks) == 3


def make_problem(
    axis: Array, spectra: Array, background: Array, usable: Array | None = None, columns: int = 0
) -> Problem:
    data, background = np.array(spectra, float, order="C"), np.ascontiguousarray(background, float)
    known = np.isfinite(data)
    data[~known] = 0
    usable = known.any(axis=1) if usable is None else usable
    problem = Problem(np.ascontiguousarray(axis, float), data, background, known, usable, columns or len(data))
    remove_background(problem)
    return problem


def white_noise(problem: Problem) -> float:
    """Its variance."""
    deviation = noise_deviation(np.where(problem.known, problem.data, np.nan), 4, axis=None)
    return float(deviation**2 + 1e-12 * np.mean(problem.data**2))


def fit_peaks(
    axis: Array,
    spectra: Array,
    count: int | None = None,
    shape: str = "gaussian",
    penalty: float | None = None,
    background: Array | None = None,
    exponential: bool = False,
    widths: str = "one",
) -> PeakFit:
    """Fit peaks whose positions and heights change along a series.

    Parameters
    ----------
    axis : (channel,)
        Ascending.
    spectra : (spectrum, channel)
        In the order of the series. NaN is a channel that was not measured.
    count
        The number of peaks. By default, as many as there clearly are.
    shape
        gaussian, lorentzian or voigt (pseudo-Voigt).
    penalty
        1 over the expected squared step between spectra: 0 for none, and by default found for each peak.
    background : (curve, channel)
        Orthonormal curves, any mix of which is fitted with the peaks.
    exponential
        Whether the background is instead an exponential with one decay length.
    widths
        one for each peak, changing along the series, or auto: changing if that clearly fits better.

    Returns
    -------
    PeakFit
        The `position`, `height` and `local_fwhm` (spectrum, peak), each peak's `fwhm`, and whether it `converged`.

    References
    ----------
    Mortada, Mazet, Soussen, Collet and Poisson, Signal Processing 158 (2019) 48.

    Examples
    --------
    >>> axis, centres = np.arange(100.0), np.linspace(40, 49, 10)
    >>> spectra = np.exp(-(((axis - centres[:, None]) / 4) ** 2)) + np.random.default_rng(0).normal(0, 0.01, (10, 100))
    >>> np.allclose(kernels.fit_peaks(axis, spectra, count=1).position[:, 0], centres, atol=0.2)
    True
    """
    curves = np.zeros((0, len(axis))) if background is None else background
    if exponential:  # its decay length can be found only once the peaks are known
        curves = spline_basis(axis, 5)
    problem = make_problem(axis, spectra, curves)
    # Peaks are counted with a free shape, since further ones would make up for a wrong shape.
    asked, shape = shape, shape if count else "voigt"
    finder, energy, white = Finder(problem, SHAPES[shape]), float(np.sum(problem.data**2)), white_noise(problem)
    nothing = Peaks(*(np.zeros((len(spectra), 0)) for _ in range(4)), *(np.zeros(0) for _ in range(4)))
    fit, size = PeakFit(nothing, energy, white, True, curves), int(problem.known.sum())
    may_change = widths != "one" and len(spectra) > 1
    while len(fit.fwhm) < (count or MOST_PEAKS):
        more = refine(problem, _with_one_more(problem, fit.peaks, finder, shape, white), shape, None, 8, 3e-3)
        if count is None and len(fit.fwhm):
            more = _untangle(problem, refine(problem, more.peaks, shape, None, 30), finder, shape, white, 40)
            if not _is_worth_a_peak(fit, more, white, energy, size):
                break
            if may_change and not fit.widths_change:  # a further peak may only make up for one that broadens
                loose = _with_changing_widths(problem, fit, shape, goal=more.misfit)
                more = loose if loose.misfit < more.misfit else more
        fit = more
    if shape != asked:
        shape, fit.peaks.lorentzian[:] = asked, SHAPES[asked]
        fit = refine(problem, fit.peaks, shape, None, 15)
    fit = _untangle(problem, fit, finder, shape, white, 120)
    if may_change and not fit.widths_change:
        loose = _with_changing_widths(problem, fit, shape)
        fit = loose if widths == "changing" or _is_worth_changing_widths(fit, loose, white, size) else fit
    for _ in range(6 if exponential else 0):
        curves = _exponential(axis, spectra - _peaks_alone(problem, fit.peaks))
        problem = make_problem(axis, spectra, curves)
        fit = refine(problem, fit.peaks, shape, penalty, 5)
    fit = refine(problem, fit.peaks, shape, penalty, 100, 2e-5)
    order = np.argsort(np.average(fit.position, axis=0, weights=fit.height**2 + 1e-300))
    return replace(fit, peaks=select(fit.peaks, order))


def refine(
    problem: Problem,
    peaks: Peaks,
    shape: str | None,
    penalty: float | None,
    most: int,
    tolerance: float = 5e-4,
    goal: float = np.inf,
) -> PeakFit:
    """Sweep, in place, until the misfit stops changing. With no `shape`, widths and stiffness stay as they are.

    It gives up once the sweeps that are left could not come near the misfit `goal` at the present rate.
    """
    count, previous = len(peaks.fwhm), np.inf
    own = own_unknowns(peaks)
    freedom = max(int(freedoms(problem, peaks)[problem.usable].sum()), 1)
    step = np.diff(problem.axis)
    limits, floor = (float(step[step > 0].min()), float(np.ptp(problem.axis))), 1e-9 * float(np.sum(problem.data**2))
    for left in range(most, 0, -1):
        misfits, normal, gradient = sweep(problem, peaks, 2 if shape is None else 4 if shape == "voigt" else 3)
        misfit = float(misfits.sum())
        if converged := abs(previous - misfit) <= tolerance * (misfit + floor):
            break
        if misfit - left * (previous - misfit) > 1.02 * goal:
            break
        previous = misfit
        if shape is not None:
            diagonal = np.diag(normal) * 1.001 + misfit / freedom + 1e-300
            if shape == "voigt":  # a share at either end of its range stays there while pushed outward
                diagonal[-count:] *= np.where((peaks.lorentzian - 0.5) * np.sign(gradient[-count:]) > 0.498, 1e12, 1)
            np.fill_diagonal(normal, diagonal)
            change = np.linalg.solve(normal, gradient)
            change /= max(1.0, np.abs(change).max(initial=0) / 0.25)
            widening = change[:count]
            if own == 3:  # `fwhm` is then the typical width, where the peak is tall
                widening = np.average(peaks.broadening, axis=0, weights=peaks.height + 1e-300)
                peaks.broadening[:] -= widening
                peaks.rigidity[:] = misfit / freedom / _WIDTH_STEP**2
            peaks.fwhm[:] = np.clip(peaks.fwhm * np.exp(widening), *limits)
            if shape == "voigt":
                peaks.lorentzian[:] = np.clip(peaks.lorentzian + change[-count:], 1e-3, 1 - 1e-3)
            noise = misfit / freedom
            peaks.stiffness[:] = noise * (1 / _squared_steps(peaks, noise) if penalty is None else penalty)
    return PeakFit(peaks, misfit, misfit / freedom, converged, problem.background)


def freedoms(problem: Problem, peaks: Peaks) -> Array:
    """Each spectrum's degrees of freedom."""
    return np.maximum(problem.known.sum(axis=1) - len(problem.background) - own_unknowns(peaks) * len(peaks.fwhm), 1)


def _with_changing_widths(problem: Problem, fit: PeakFit, shape: str, goal: float = np.inf) -> PeakFit:
    peaks = copy_of(fit.peaks)
    peaks.rigidity[:] = fit.noise / _WIDTH_STEP**2
    return refine(problem, peaks, shape, None, 30, goal=goal)


def _is_worth_changing_widths(fit: PeakFit, loose: PeakFit, noise: float, size: int) -> bool:
    """Whether they explain more than noise, and a fair part of what else is left."""
    gain = fit.misfit - loose.misfit
    return gain > (1.5 * fit.position.size + 30) * noise and gain > 0.1 * (loose.misfit - noise * size)


def _squared_steps(peaks: Peaks, noise: float) -> Array:
    """Each peak's expected squared step, judged where it is tall (one step of expectation-maximisation)."""
    weights = np.minimum(peaks.height[1:], peaks.height[:-1]) ** 2
    steps = np.diff(peaks.position, axis=0) ** 2 + noise * (peaks.variance[1:] + peaks.variance[:-1])
    total = weights.sum(axis=0)
    return (
        np.where(total > 0, (weights * steps).sum(axis=0) / np.maximum(total, 1e-300), peaks.fwhm**2)
        + 1e-12 * peaks.fwhm**2
    )


def _with_one_more(problem: Problem, peaks: Peaks, finder: Finder, shape: str, noise: float) -> Peaks:
    fwhm, position, height = finder.best(residuals(problem, peaks), noise)
    own = (position[:, None], height[:, None], *np.zeros((2, len(height), 1)))
    new = (*own, [fwhm], [SHAPES[shape]], [noise / fwhm**2], [peaks.rigidity.min(initial=np.inf)])
    return Peaks(*(np.ascontiguousarray(np.concatenate([old, part], axis=-1)) for old, part in zip(peaks, new)))


def _is_worth_a_peak(fit: PeakFit, more: PeakFit, noise: float, energy: float, size: int) -> bool:
    """Whether one more peak explains more than noise, and more than a flaw in the others' shape."""
    gain, unexplained = fit.misfit - more.misfit, max(more.misfit - noise * size, 0)
    if gain < (5 * len(fit.position) + 30) * noise:
        return False
    if _blended(more) > _blended(fit):  # a faint one must leave little but noise
        return gain >= 0.02 * energy or (gain >= max(3 * unexplained, 2e-3 * energy) and unexplained < noise * size)
    return gain >= 0.3 * unexplained or gain >= 0.02 * energy


def _blended(fit: PeakFit) -> int:
    """How many peaks, in most spectra, lie too near a taller one to make a maximum of their own."""
    widths = np.maximum(fit.local_fwhm[:, :, None], fit.local_fwhm[:, None])
    apart = np.abs(fit.position[:, :, None] - fit.position[:, None]) / widths
    own, other = fit.height[:, :, None], fit.height[:, None]
    is_hidden = (own < other) & (apart < np.minimum(0.85 + 0.45 * np.log((other + 1e-150) / (own + 1e-150)), 1.5))
    return int((is_hidden.any(axis=2).mean(axis=0) > 0.5).sum())


def _cost(fit: PeakFit, size: int) -> float:
    """The misfit, and the bends in the tracks and heights. Bends tell a crossing from a bounce."""
    cost = size * np.log(fit.misfit + 1e-300)
    for lag in (lag for lag in (1, 4) if len(fit.position) > 3 * lag):  # the longer sees across the blur of a crossing
        weights = np.minimum(fit.height[lag:-lag] / (fit.height.max(axis=0) + 1e-300), 0.5) * 2
        for values, unit in ((fit.position, fit.fwhm), (fit.height, fit.height.max())):
            bends = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
            cost += np.sum(weights * np.log1p((bends / (0.1 * lag * unit + 1e-300)) ** 2)) * 3
    return float(cost)


def _untangle(problem: Problem, fit: PeakFit, finder: Finder, shape: str, noise: float, tries: int) -> PeakFit:
    """Repair tracks that swap halfway or share out two peaks wrongly, keeping each repair that helps.

    Among crowded peaks nearly every pair is suspect, so the `tries` are limited, and go to the newest peaks first.
    """
    count, size = len(fit.fwhm), int(problem.known.sum())

    def better(peaks: Peaks) -> PeakFit:
        nonlocal tries
        if (tries := tries - 1) < 0:
            return fit
        tried = refine(problem, peaks, shape, None, 12, 2e-3, goal=fit.misfit)
        return tried if _cost(tried, size) < _cost(fit, size) - 1 else fit

    for _ in range(4 if count > 1 else 0):
        before = fit = refine(problem, fit.peaks, shape, None, 15)
        if (tidier := relabelled(fit.peaks)) is not None:
            fit = better(tidier)
        for first, second in itertools.combinations(range(count - 1, -1, -1), 2):
            for repair in (swapped, absorbed):
                fit = min([fit, *map(better, repair(fit.peaks, first, second))], key=lambda tried: _cost(tried, size))
        # A track that has lost its peak in a few spectra hardly shows in the misfit, so each is sought afresh.
        for _ in range(count if tries > 0 else 0):  # the oldest, which is then last
            fit = replace(fit, peaks=select(fit.peaks, np.roll(np.arange(count), -1)))
            fresh = _with_one_more(problem, select(fit.peaks, np.arange(count - 1)), finder, shape, noise)
            if (np.abs(fresh.position - fit.position) > fit.fwhm).any():
                fit = better(fresh)
        if fit.misfit == before.misfit or tries <= 0:
            break
    return fit


def _peaks_alone(problem: Problem, peaks: Peaks) -> Array:
    return -residuals(make_problem(problem.axis, np.zeros_like(problem.data), np.zeros((0, len(problem.axis)))), peaks)


def _exponential(axis: Array, backgrounds: Array) -> Array:
    """The one exponential that best fits all the rows."""

    def curve(rate: float) -> Array:
        values = np.exp(-rate * (axis - axis[0]) / np.ptp(axis))
        return values / np.linalg.norm(values)

    def explained(rate: float) -> float:
        return float(np.sum((filled @ curve(rate)) ** 2 / (known @ curve(rate) ** 2 + 1e-300)))

    known, filled = np.isfinite(backgrounds), np.nan_to_num(backgrounds)
    best = minimize_scalar(lambda rate: -explained(rate), bounds=(-30, 30), method="bounded")
    return curve(best.x)[None]


def less_background(fit: PeakFit, axis: Array, spectra: Array) -> Array:
    problem = make_problem(axis, spectra, fit.background)
    return np.where(problem.known, _peaks_alone(problem, fit.peaks) + residuals(problem, fit.peaks), np.nan)
