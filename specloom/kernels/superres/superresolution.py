"""Interior-point least squares (IPLS): the non-negative fine map that blurs to the measured one.

Winterauer et al., Applied Spectroscopy 74 (2020), with an optional ridge:

    minimise  |H x - y|^2  +  ridge / upsample^2 * |x - smooth|^2   subject to  x >= 0

`smooth` is the measured map spread back through the PSF. Pulling towards it, and not towards zero, leaves
flat regions at their level. `ridge` has no units, and means the same at any upsampling.
"""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.jit import Array
from specloom.kernels.superres.blur import Blur
from specloom.kernels.superres.interior_point import LARGEST_RANK, NewtonSystem, RowSystem, interior_point
from specloom.kernels.superres.projected_gradient import projected_gradient

_RIDGES = [float(f"{factor}e-{power}") for power in range(1, 8) for factor in (3, 1)][1:]


@dataclass(frozen=True)
class Restored:
    fine: Array  # the field of view, `upsample` times finer; NaN where almost no measurement sees it
    with_margin: Array  # the whole solution
    refit: Array  # the solution as the microscope would see it
    converged: bool


def ipls(image: Array, blur: Blur, ridge: float = 0.0, accuracy: float = 1e-3) -> Restored:
    """Super-resolve a map by interior-point least squares.

    Parameters
    ----------
    image : (y, x)
        The measured map. NaN marks pixels that were not measured.
    blur
        From `gaussian_blur` or `measured_blur`.
    ridge
        Damps noise. 0 is the published form.
    accuracy
        With a ridge: the largest root-mean-square distance from the optimum, as a share of the image's peak.

    Returns
    -------
    Restored
        The `fine` map, its `refit` to the image, and whether it `converged`.

    References
    ----------
    Winterauer et al., Applied Spectroscopy 74 (2020), doi:10.1177/0003702820920688.

    Examples
    --------
    >>> y, x = np.mgrid[-8:8, -8:8]
    >>> image, blur = np.exp(-(x**2 + y**2) / 8), kernels.gaussian_blur((4, 4))
    >>> restored = kernels.ipls(image, blur, ridge=1e-3)
    >>> restored.fine.shape, bool(restored.fine.max() > 2 * image.max())
    ((32, 32), True)
    """
    measured = np.isfinite(image)
    y = np.where(measured, image, 0.0).astype(float)
    seen = blur.adjoint(measured)
    scale, converged = np.abs(y).max(), True
    if y.max() <= 0:
        x = np.zeros(seen.shape)
    else:
        x, converged = _minimise(y / scale, measured, blur, ridge, _smooth(y / scale, seen, blur), accuracy)
        x *= scale
    visible = blur.crop(seen) > 0.1 * blur.crop(blur.adjoint(np.ones(y.shape)))
    return Restored(np.where(visible, blur.crop(x), np.nan), x, blur.forward(x), converged)


def choose_ridge(image: Array, blur: Blur) -> float:
    """Choose the ridge for `ipls` from the noise in a map.

    Parameters
    ----------
    image : (y, x)
        The measured map. NaN marks pixels that were not measured.
    blur
        From `gaussian_blur` or `measured_blur`.

    Returns
    -------
    float
        The largest ridge that fits the image as well as its noise allows, or nearly as well as any smaller one.

    Examples
    --------
    >>> y, x = np.mgrid[-8:8, -8:8]
    >>> image, blur = np.exp(-(x**2 + y**2) / 8), kernels.gaussian_blur((4, 4))
    >>> noise = np.random.default_rng(0).normal(size=image.shape)
    >>> kernels.choose_ridge(image + 0.1 * noise, blur) > kernels.choose_ridge(image + 0.001 * noise, blur)
    True
    """
    measured = np.isfinite(image)
    y = np.where(measured, image, 0.0)
    # Judged where the signal is, so that empty background around a small object does not change the choice.
    focus = measured * np.maximum(blur.forward(_smooth(y, blur.adjoint(measured), blur)), 0)
    if not focus.any():
        return _RIDGES[0]
    noise = _noise(image, focus)
    misfits: list[float] = []
    for k, ridge in enumerate(_RIDGES):
        refit = ipls(image, blur, ridge, accuracy=3e-2).refit
        misfits.append(float(np.sqrt(np.average((refit - y) ** 2, weights=focus))))
        if misfits[k] <= 0.9 * noise:
            return ridge
        if k >= 2 and misfits[k - 2] <= 1.07 * misfits[k]:
            return _RIDGES[k - 2]
    return _RIDGES[-1]


def _smooth(y: Array, seen: Array, blur: Blur) -> Array:
    return np.clip(blur.adjoint(y) / np.maximum(seen, 1e-12 * seen.max() + 1e-300), 0, max(y.max(), 0))


def _noise(image: Array, weights: Array) -> float:
    """The deviation at the highest spatial frequencies, which the PSF does not pass."""
    if len(image) == 1:  # differences of the eighth order amplify noise by the root of 12,870
        rough, weights, gain = np.abs(np.diff(image, 8)), weights[:, 4:-4], np.sqrt(12_870)
    else:
        rough, weights, gain = np.abs(np.diff(np.diff(image, 4, axis=0), 4, axis=1)), weights[2:-2, 2:-2], 70
    weights = weights * np.isfinite(rough)
    return (
        float(np.average(np.nan_to_num(rough), weights=weights) * np.sqrt(np.pi / 2) / gain) if weights.any() else 0.0
    )


def _minimise(
    y: Array, measured: Array, blur: Blur, ridge: float, smooth: Array, accuracy: float
) -> tuple[Array, bool]:
    """Use whichever solver is cheaper. Only the interior-point one is any good without a ridge."""
    if len(y) == 1:
        return interior_point(y, RowSystem(blur, measured), blur, ridge, smooth, accuracy)
    system = NewtonSystem(blur, measured, ridge)
    one_blur = smooth.size * (50 + len(blur.rows) * (blur.rows.shape[1] + blur.columns.shape[1]))
    newton_steps, gradient_steps = 25, -np.log(accuracy) / np.sqrt(max(ridge, 1e-30))
    if system.rank <= LARGEST_RANK and newton_steps * (system.cost / 4 + 4 * one_blur) < gradient_steps * one_blur:
        return interior_point(y, system, blur, ridge, smooth, accuracy)
    return projected_gradient(y, measured, blur, ridge, smooth, accuracy)
