"""IPLS on two wires under a wide PSF beside SciPy's L-BFGS-B, to the same objective, on one core."""

import numpy as np
from scipy.optimize import Bounds, minimize
from tables import Timed, compare
from threadpoolctl import threadpool_limits
from timing import best_of

from specloom import kernels
from specloom.kernels.simulation.scenes import make_scene

RIDGE, WIDTH = 1e-5, 20.0
scene = make_scene("wires", (64, 64), components=2, blur=WIDTH)
image = scene.concentrations[0] / scene.concentrations[0].max() + np.random.default_rng(0).normal(0, 0.003, (64, 64))
blur = kernels.gaussian_blur((WIDTH, WIDTH), 2)
(along_y,), (along_x,) = blur.matrices(image.shape)
smooth = np.clip(blur.adjoint(image) / np.maximum(blur.adjoint(np.ones_like(image)), 1e-300), 0, None)


def objective(flat):
    fine = flat.reshape(smooth.shape)
    misfit, pull = along_y @ fine @ along_x.T - image, RIDGE / 4 * (fine - smooth)
    return np.sum(misfit**2) + np.sum(pull * (fine - smooth)), 2 * (along_y.T @ misfit @ along_x + pull).ravel()


def quasi_newton(goal):
    def stop(intermediate_result):
        if intermediate_result.fun <= goal:
            raise StopIteration

    options = {"maxiter": 20_000, "maxfun": 40_000, "ftol": 0, "gtol": 0}
    return minimize(
        objective, smooth.ravel(), jac=True, method="L-BFGS-B", bounds=Bounds(0), callback=stop, options=options
    )


with threadpool_limits(1):
    seconds, restored = best_of(lambda: kernels.ipls(image, blur, RIDGE))
    reached = objective(restored.with_margin.ravel())[0]
    peer_seconds, peer = best_of(lambda: quasi_newton(reached), repeats=1)
ours, theirs = Timed(seconds, f"Objective {reached:.5f}"), Timed(peer_seconds, f"{peer.fun:.5f}")
compare("IPLS on two wires, 64 × 64", "SciPy's L-BFGS-B", ours, theirs)
