"""The IPLS optimum for a large map under a narrow PSF, by Nesterov's accelerated projected gradient.

There the blur has full rank, and Newton steps by conjugate gradients cost more in all than this does. With a
ridge the problem is strongly convex, so both solvers end at the same map.
"""

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.superres.blur import Blur, adjoint_transposed, forward_transposed

MOST_STEPS = 10_000


def projected_gradient(
    y: Array, measured: Array, blur: Blur, ridge: float, smooth: Array, accuracy: float
) -> tuple[Array, bool]:
    """The optimum for a map `y` that peaks at 1, and whether it was reached."""
    real = np.float32 if ridge * accuracy >= 1e-6 else np.float64
    psf, step = np.abs(blur.rows.T @ blur.columns), blur.upsample
    weight = ridge / step**2
    curvature = psf.sum() * psf.reshape(len(psf) // step, step, -1, step).sum(axis=(0, 2)).max() + weight
    y, measured, rows, columns, smooth = (
        np.ascontiguousarray(a, real) for a in (y.T, measured.T, blur.rows, blur.columns, smooth)
    )
    x, converged = _descend(y, measured, rows, columns, smooth, step, weight, curvature, max(weight * accuracy, 1e-10))
    return x.astype(float), converged


@kernel
def _descend(
    y: Array,
    measured: Array,
    rows: Array,
    columns: Array,
    smooth: Array,
    upsample: int,
    weight: float,
    curvature: float,
    enough_slope: float,
) -> tuple[Array, bool]:
    real = y.dtype.type
    solution, ahead, gradient = smooth.copy(), smooth.copy(), np.empty_like(smooth)
    x, v, g, prior = solution.ravel(), ahead.ravel(), gradient.ravel(), smooth.ravel()
    root, rate, pull = np.sqrt(weight / curvature), real(1 / curvature), real(weight)
    for step in range(MOST_STEPS):
        misfit = (forward_transposed(ahead, rows, columns, upsample) - y) * measured
        adjoint_transposed(misfit, rows, columns, upsample, gradient)
        momentum, moved = real(min((1 - root) / (1 + root), step / (step + 3))), real(0)
        for i in range(len(x)):
            value = v[i] - rate * (g[i] + pull * (v[i] - prior[i]))
            value = value if value > 0 else real(0)
            moved += (value - v[i]) ** 2
            v[i], x[i] = value + momentum * (value - x[i]), value
        if curvature * np.sqrt(moved / len(x)) <= enough_slope:
            return solution, True
    return solution, False
