"""Taking the instrument's line shape out of each component's spectrum."""

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate, numbered
from specloom.kernels.superres.along_axis import even_axis, fine_axis, line_blur, sharpen
from specloom.kernels.superres.blur import Blur
from specloom.kernels.white_noise import noise_deviation
from specloom.runtime.job import Job
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.formats.tables.matrix import read_matrix

_NARROWEST, _WIDEST = 1, 64  # channels
_POOR_FIT = 0.05


def check(plan: Plan) -> dict[str, Array]:
    plan.chain.need_floor("deconvolve")
    settings, step = plan.recipe.deconvolve, float(np.median(np.diff(plan.axis)))
    if len(plan.axis) < 16 or len(even_axis(plan.axis)) > 4 * len(plan.axis):
        raise InputError("deconvolve needs at least 16 channels, which cover most of their range")
    if settings.line:
        line = _read_line(settings.line)
    else:
        offsets = np.linspace(-2, 2, 801)
        line = np.array([offsets * (settings.fwhm or 0), np.exp2(-4 * offsets**2)])
    width = np.ptp(line[0][line[1] >= line[1].max() / 2]) / step
    if not _NARROWEST <= width <= _WIDEST:
        raise InputError(
            f"{'deconvolve.line' if settings.line else 'deconvolve.fwhm'} is {width:.3g} channels wide, outside "
            f"{_NARROWEST} to {_WIDEST}. Give it in the axis's units; a channel is {step:.3g} {plan.units}".strip()
        )
    return {"line": line[:, np.abs(line[0]) <= 5 * width * step]}


def _read_line(path: str) -> Array:
    """Finely spaced offsets from the line's centre, and its intensity at each."""
    from scipy.interpolate import CubicSpline

    table = read_matrix(Location.of(path))
    if table.shape[1] != 2 or len(np.unique(table[:, 0])) < max(len(table), 5):
        raise InputError(f"deconvolve.line: {path} must have two columns, position and intensity, and 5 or more rows")
    position, intensity = table[np.argsort(table[:, 0])].T
    if intensity.max() <= 0 or max(abs(intensity[0]), abs(intensity[-1])) > 0.2 * intensity.max():
        raise InputError(f"deconvolve.line: {path} must be one line that falls to 0 at both ends. Subtract its floor")
    fine = np.linspace(position[0], position[-1], 16 * len(position))
    shape = CubicSpline(position, intensity)(fine)
    return np.array([fine - np.average(fine, weights=np.maximum(shape - shape.max() / 2, 0)), shape])


def run(job: Job) -> Outcome:
    plan, settings, spectra = job.plan, job.plan.recipe.deconvolve, job.result.read("unmix/spectra")
    offsets, intensity = plan.inputs["line"]
    blur = line_blur(offsets, intensity, plan.axis, settings.upsample)
    shared = (plan.axis, blur, None if settings.ridge == "auto" else settings.ridge)
    found = list(job.each("ipls", "Sharpening the spectra", _sharpen, shared, list(spectra)))
    axis = Coordinate("spectral", fine_axis(plan.axis, settings.upsample), plan.units)
    job.group({"spectral": axis} | numbered(component=len(spectra))).write(
        "spectra", np.array([one["spectrum"] for one in found])
    )

    misfits = np.array([one["refit"] for one in found]) - spectra
    sizes = np.maximum(np.linalg.norm(spectra, axis=1), 1e-300)
    lack_of_fit = np.linalg.norm(misfits, axis=1) / sizes
    noise = noise_deviation(spectra, 4) * np.sqrt(len(plan.axis)) / sizes
    warnings = []
    if (is_poor := lack_of_fit > np.maximum(_POOR_FIT, 2 * noise)).any():
        warnings.append(
            f"Blurred again, {is_poor.sum()} of the sharpened spectra are up to {lack_of_fit[is_poor].max():.0%} off. "
            "Their bands are narrower than the line shape given, or they dip below zero. Try a narrower line."
        )
    if not all(one["converged"] for one in found):
        warnings.append("Sharpening the spectra stopped at its iteration limit. Try a larger deconvolve.ridge.")
    ridges = [float(one["ridge"]) for one in found]
    return Outcome({"upsample": settings.upsample, "ridge": ridges, "lack_of_fit": lack_of_fit}, warnings)


def _sharpen(shared: tuple[Array, Blur, float | None], spectrum: Array) -> BlockResult:
    return vars(sharpen(spectrum, *shared))
