"""The per-spectrum baseline kernels beside pybaselines, on one core."""

from functools import partial

import numpy as np
from pybaselines import Baseline
from threadpoolctl import threadpool_limits
from timing import best_of, print_table

from specloom import kernels
from specloom.kernels.scenes import make_scene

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
rows = []
with threadpool_limits(1):
    for name, (ours, theirs) in methods.items():
        seconds, (found, _) = best_of(partial(ours, spectra))
        peer_seconds, expected = best_of(lambda theirs=theirs: np.array([theirs(row)[0] for row in some]))
        each, peer_each = 1e6 * seconds / len(spectra), 1e6 * peer_seconds / len(some)
        difference = np.linalg.norm(found[: len(some)] - expected) / np.linalg.norm(expected)
        rows.append((name, f"{each:.0f}", f"{peer_each:.0f}", f"{peer_each / each:.0f}", f"{difference:.0e}"))
print_table(("Baseline, 1,024 channels", "µs a spectrum", "pybaselines", "Times the peer", "Difference"), rows)
