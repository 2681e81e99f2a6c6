"""Components that were asked for beyond the substances. They take what those leave, and so cannot spoil them."""

from dataclasses import replace

import numpy as np

from specloom.models.unmixing.mixture import deviations_of
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.solution import Solution


def with_leftovers(solution: Solution, count: int, sampled: SampledMap) -> Solution:
    """Add the `count` strongest directions of the residual. Their maps have both signs."""
    model, mixture, sample = solution.model, solution.model.mixture, sampled.sample
    leaves = np.eye(len(mixture.amounts)) - mixture.amounts @ mixture.vertices
    left = mixture.without_fringes(sample) @ leaves
    room = np.linalg.svd(leaves)[2][: len(leaves) - len(mixture.vertices)]
    directions = np.linalg.eigh((room @ left.T * sample.stands_for) @ left @ room.T)[1].T[::-1][:count] @ room
    directions *= np.where(sample.mean((left @ directions.T) ** 3) < 0, -1, 1)[:, None]
    amounts, taken = leaves @ directions.T, np.linalg.qr((directions @ mixture.unexplained).T)[0]
    mixture = replace(
        mixture,
        vertices=np.vstack([mixture.vertices, directions]),
        amounts=np.hstack([mixture.amounts, amounts]),
        unexplained=mixture.unexplained - mixture.unexplained @ taken @ taken.T,
        shifts=np.hstack([mixture.shifts, 0 * amounts]),
        deviations=np.r_[mixture.deviations, deviations_of(amounts, sampled.space)],
        rarity=np.r_[mixture.rarity, np.zeros(len(directions))],
        nonnegative=False,
    )
    parents = None if model.parents is None else np.r_[model.parents, len(model.parents) + np.arange(len(directions))]
    spectra = np.vstack([model.spectra, directions @ sampled.space.basis])
    model = replace(model, mixture=mixture, spectra=spectra, parents=parents)
    return replace(solution, model=model, errors=None, is_of_substances=False)
