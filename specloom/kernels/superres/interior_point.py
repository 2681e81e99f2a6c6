"""The primal-dual interior-point solver of IPLS, with Mehrotra's corrector.

A wide PSF passes few spatial frequencies, and a small map has few to pass. Either way the blur has low rank,
and by the Woodbury identity a Newton step needs only a Cholesky factorisation of that size.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cho_solve_banded, cholesky_banded

from specloom.kernels.jit import Array
from specloom.kernels.superres.blur import Blur

LARGEST_RANK = 2600
_MOST_STEPS = 100


class NewtonSystem:
    """Solves (H'MH + diag(d)) step = right, where H is the blur and M selects the measured pixels."""

    def __init__(self, blur: Blur, measured: Array, ridge: float) -> None:
        # Frequencies that the ridge swamps can be left out: they change the path, not the optimum.
        cutoff = max(0.1 * np.sqrt(ridge), 1e-5 if measured.size > LARGEST_RANK else 0.0)
        (self.frame_y, self.y), (self.frame_x, self.x) = (_low_rank(m, cutoff) for m in blur.matrices(measured.shape))
        self.measured = measured
        self.rank = self.y.shape[1] * self.x.shape[1]
        self.root: Array | None = None  # of M in the low-rank frame, unless that is the identity

    @property
    def cost(self) -> float:
        """Multiplications in one Newton step."""
        (terms, rank_y, fine_y), (_, rank_x, fine_x) = self.y.shape, self.x.shape
        return terms**2 * rank_y**2 * fine_x * (fine_y + rank_x**2) + self.rank**3 * (0.3 if self.measured.all() else 2)

    def factor(self, diagonal: Array) -> Callable[[Array], Array]:
        if self.root is None and not self.measured.all():
            values, vectors = np.linalg.eigh(_sandwich(self.frame_y.T[None], self.frame_x.T[None], 1.0 * self.measured))
            self.root = vectors * np.sqrt(np.maximum(values, 0))
        inverse, root = 1 / diagonal, self.root
        core = _sandwich(self.y, self.x, inverse)
        if root is not None:
            core = root.T @ core @ root
        core[np.diag_indices_from(core)] += 1
        cholesky = cho_factor(core, lower=True, overwrite_a=True, check_finite=False)

        def solve(right: Array) -> Array:
            plain = inverse * right
            seen = (self.y @ plain @ self.x.mT).sum(axis=0).ravel()
            if root is None:
                dual = cho_solve(cholesky, seen, check_finite=False)
            else:
                dual = root @ cho_solve(cholesky, root.T @ seen, check_finite=False)
            return plain - inverse * (self.y.mT @ dual.reshape(self.y.shape[1], -1) @ self.x).sum(axis=0)

        return solve


class RowSystem:
    """The same for a map of one row, such as a spectrum. Its matrix in the Woodbury identity is banded."""

    def __init__(self, blur: Blur, measured: Array) -> None:
        from scipy import sparse

        self.measured, width = measured, blur.fine_shape(measured.shape)[1]
        seen, reach = np.flatnonzero(measured) * blur.upsample, np.arange(blur.columns.shape[1])
        places = (np.arange(len(seen)).repeat(len(reach)), (seen[:, None] + reach).ravel())
        self.operator = sum(
            sparse.kron(down[None], sparse.coo_array((np.tile(along, len(seen)), places), (len(seen), width)), "csr")
            for down, along in zip(blur.rows, blur.columns)
        )
        self.bands = min(2 * blur.margin[1] + 1, len(seen))

    def factor(self, diagonal: Array) -> Callable[[Array], Array]:
        operator: Any = self.operator
        core = (operator * (1 / diagonal.ravel())) @ operator.T
        bands = np.array([np.pad(core.diagonal(k), (0, k)) for k in range(self.bands)])
        bands[0] += 1
        cholesky = cholesky_banded(bands, lower=True)

        def solve(right: Array) -> Array:
            dual = cho_solve_banded((cholesky, True), operator @ (right / diagonal).ravel())
            return (right - (operator.T @ dual).reshape(right.shape)) / diagonal

        return solve


def interior_point(
    y: Array, system: NewtonSystem | RowSystem, blur: Blur, ridge: float, smooth: Array, accuracy: float
) -> tuple[Array, bool]:
    """The optimum for a map `y` that peaks at 1, and whether it was reached.

    x is the fine map and z its multiplier. At the optimum the gradient equals z, and x z = 0.
    """
    weight = ridge / blur.upsample**2
    # Margin pixels are barely seen. Measuring each pixel by how well it is seen evens out the problem.
    sight = Blur(np.abs(blur.rows), np.abs(blur.columns), blur.upsample).adjoint(system.measured)
    sight = sight * blur.upsample**2 + np.sqrt(ridge) + 1e-12
    x, z = (smooth + 0.1) / np.minimum(sight, 1), 0.05 * sight / blur.upsample**2
    enough_gap, enough_slope = max(weight * accuracy**2, 1e-13), max(weight * accuracy, 1e-9)
    for _ in range(_MOST_STEPS):
        gradient = blur.adjoint(system.measured * (blur.forward(x) - y)) + weight * (x - smooth)
        gap, slope = float(np.vdot(x, z)) / x.size, float(np.linalg.norm(gradient - z)) / np.sqrt(x.size)
        if gap <= enough_gap and slope <= enough_slope:
            return x, True
        barrier = z / x
        solve = system.factor(barrier + weight + 1e-12 * sight**2)
        dx = solve(-gradient)
        dz = -z - barrier * dx
        reach = _reach(x, dx, z, dz)
        centring = (float(np.vdot(x + reach * dx, z + reach * dz)) / x.size / gap) ** 3
        target = (max(centring * gap, enough_gap / 2) - dx * dz) / x
        dx = solve(target - gradient)
        dz = target - z - barrier * dx
        reach = 0.99 * _reach(x, dx, z, dz)
        x += reach * dx
        z += reach * dz
    return x, False


def _reach(x: Array, dx: Array, z: Array, dz: Array) -> float:
    """The longest step, up to 1, that keeps x and z non-negative."""
    return 1 / max(1.0, -float((dx / x).min()), -float((dz / z).min()))


def _low_rank(matrices: Array, cutoff: float) -> tuple[Array, Array]:
    """An orthonormal frame (measured, rank) that spans every term, and the terms in that frame."""
    frame, strength, _ = np.linalg.svd(np.hstack(list(matrices)), full_matrices=False)
    frame = frame[:, strength >= cutoff * strength[0]]
    return frame, frame.T @ matrices


def _sandwich(y: Array, x: Array, weights: Array) -> Array:
    """F diag(weights) F' for F = sum over terms of kron(y[term], x[term]), without forming F."""
    rank_y, rank_x = y.shape[1], x.shape[1]
    total = np.zeros((rank_y**2, rank_x**2))
    for s, t in np.ndindex(len(y), len(y)):
        pairs_y = (y[s][:, None] * y[t]).reshape(rank_y**2, -1)
        pairs_x = (x[s][:, None] * x[t]).reshape(rank_x**2, -1)
        total += pairs_y @ weights @ pairs_x.T
    return total.reshape(rank_y, rank_y, rank_x, rank_x).transpose(0, 2, 1, 3).reshape(rank_y * rank_x, -1)
