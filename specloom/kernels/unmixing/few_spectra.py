"""Pure spectra from a short series, whose few points hold the facets poorly.

What holds them instead is that neither spectra nor amounts can be negative. Alternating least squares is run from
several starts, and the solution with the least crowded spectra is kept.
"""

import numpy as np

from specloom.kernels.angles import match_spectra, unit_rows
from specloom.kernels.cleaning.polynomial import mazet
from specloom.kernels.jit import Array
from specloom.kernels.unmixing.mcr import mcr_als, purest_rows
from specloom.kernels.unmixing.purity import crowding, purify
from specloom.kernels.unmixing.sample import Space


def resolve_few(amounts: Array, vertices: Array, background: Array, noise: Array, space: Space) -> tuple[Array, float]:
    """The matrix that turns `vertices` into better ones, and the degrees by which good solutions differ from it.

    `amounts` (spectrum, component) go with `vertices` (component, pc), and `noise` is each one's noise energy.
    """
    bands, count = vertices @ space.basis, len(vertices)
    if count == 1:
        return np.eye(1), 0.0
    to_mixing = np.linalg.pinv(space.projected(bands))
    # Linear in the amounts, and so still a mixture: with all the background, and with only what belongs to the bands.
    wholes = [bands + np.linalg.lstsq(amounts, background)[0] @ space.smooth_curves]
    if len(space.smooth_curves):
        floors = mazet(amounts @ bands, space.smooth_curves)[0]
        lifted = amounts @ bands - floors
        if np.linalg.norm(amounts @ wholes[0] - lifted) > 0.5 * np.linalg.norm(lifted):
            wholes.append(bands - np.linalg.lstsq(amounts, floors)[0])

    scores = amounts @ vertices
    purest = amounts[purest_rows(scores / np.sqrt((scores**2).sum(axis=1) + 100 * noise)[:, None], count)]
    everything = np.ones(count, bool)
    solutions = []
    for whole in wholes:
        for mixing in (np.eye(count), purest, purify(purest @ bands, everything) @ purest):
            for iterations in (100, 20):
                start = np.where((mixing @ whole > 0).any(axis=1, keepdims=True), np.maximum(mixing @ whole, 0), whole)
                mixing = space.projected(mcr_als(amounts @ whole, start, max_iterations=iterations).spectra) @ to_mixing
                mixing = purify(mixing @ bands, everything) @ mixing if iterations == 100 else mixing
            if np.linalg.cond(unit_rows(mixing @ vertices)) < 1e4:
                solutions.append((crowding(mixing @ bands), mixing))
    if not solutions:
        return np.eye(count), 0.0
    least, best = min(solutions, key=lambda solution: solution[0])
    rivals = [mixing for value, mixing in solutions if value < 1.02 * least]
    return best, max(float(match_spectra(rival @ vertices, best @ vertices)[2].mean()) for rival in rivals)
