"""The per-spectrum baseline kernels beside pybaselines, on one core."""

from functools import partial

import numpy as np
from pybaselines import Baseline
from tables import Timed, compare
from threadpoolctl import threadpool_limits
from timing import best_of

from specloom import kernels
from specloom.kernels.simulation.scenes import make_scene

scene = make_scene(shape=(40, 50), channels=1024, spike_rate=0)
spectra, fitter = scene.measure().reshape(-1, 1024), Baseline(scene.axis)
basis, some = kernels.polynomial_basis(scene.axis, 5), spectra[:400].astype(float)
methods = {
    "Mazet": (partial(kernels.mazet, basis=basis), partial(fitter.penalized_poly, poly_order=5)),
    "I-ModPoly": (partial(kernels.imodpoly, basis=basis), partial(fitter.imodpoly, poly_order=5)),
    "arPLS": (kernels.arpls, fitter.arpls),
    "airPLS": (kernels.airpls, fitter.airpls),
    "AsLS": (kernels.asls, fitter.asls),
}
with threadpool_limits(1):
    for name, (ours, theirs) in methods.items():
        seconds, (found, _) = best_of(partial(ours, spectra))
        peer_seconds, expected = best_of(lambda theirs=theirs: np.array([theirs(row)[0] for row in some]))
        difference = np.linalg.norm(found[: len(some)] - expected) / np.linalg.norm(expected)
        timed = Timed(seconds / len(spectra), f"{difference:.0e} from the peer")
        compare(f"{name}, a spectrum of 1,024 channels", "pybaselines", timed, Timed(peer_seconds / len(some)))
