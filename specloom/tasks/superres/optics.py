"""The PSF that a recipe describes, on the grid of a map."""

import numpy as np

from specloom.errors import InputError
from specloom.kernels.superres.blur import Blur, gaussian_blur, measured_blur
from specloom.runtime.plan import Plan
from specloom.storage.arrays.stored import Array
from specloom.storage.files.location import Location
from specloom.storage.formats.tables.matrix import read_matrix

_WIDEST_PIXELS = 64


def pixel_steps(plan: Plan) -> Array:
    """The signed step along y and x."""
    if not plan.geometry.has_area:
        raise InputError(f"superres needs a map, and {plan.cube.location} is not one")
    steps = []
    for coordinate in plan.geometry.plane:
        name, values, step = coordinate.dimension, coordinate.values, coordinate.step
        if not step or not np.abs(values - (values[0] + step * np.arange(len(values)))).max() <= 0.25 * abs(step):
            raise InputError(f"superres needs evenly spaced pixels, and {name} in {plan.cube.location} is not")
        steps.append(step)
    return np.array(steps)


def read_psf(plan: Plan) -> dict[str, Array]:
    if plan.recipe.superres.psf is None:
        return {}
    psf = read_matrix(Location.of(plan.recipe.superres.psf))
    if min(psf.shape) < 3 or psf.sum() <= 0 or psf.min() < -0.3 * psf.max():
        raise InputError(f"superres.psf: {plan.recipe.superres.psf} must be a bright spot of at least 3 x 3 values")
    if np.median(np.concatenate([psf[0], psf[-1], psf[:, 0], psf[:, -1]])) > 0.3 * psf.max():
        raise InputError(f"superres.psf: {plan.recipe.superres.psf} is bright at its rim. Subtract its background")
    return {"psf": psf}


def psf_width(plan: Plan) -> Array:
    """The full width at half maximum along y and x, in pixels."""
    settings, steps = plan.recipe.superres, np.abs(pixel_steps(plan))
    if settings.fwhm is not None:
        width = np.array(settings.fwhm) / steps
    else:
        profiles = plan.inputs["psf"].sum(axis=1), plan.inputs["psf"].sum(axis=0)
        width = np.array([np.sum(p >= p.max() / 2) for p in profiles]) * np.array(settings.psf_spacing or steps) / steps
    if width.max() > _WIDEST_PIXELS or width.max() < 0.2:
        units = plan.geometry.plane[1].units or "its own units"
        raise InputError(
            f"{'superres.fwhm' if settings.fwhm else 'superres.psf'} is {width[0]:.4g} × {width[1]:.4g} pixels wide, "
            f"outside 0.2 to {_WIDEST_PIXELS}. Give it in the map's units ({units}); a pixel is {steps[1]:g}"
        )
    return width


def make_blur(plan: Plan) -> Blur:
    settings, steps = plan.recipe.superres, np.abs(pixel_steps(plan))
    if settings.fwhm is not None:
        return gaussian_blur(tuple(psf_width(plan)), settings.upsample)
    return measured_blur(plan.inputs["psf"], settings.upsample, tuple(np.array(settings.psf_spacing or steps) / steps))
