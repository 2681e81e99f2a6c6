"""Which spectra must be left out together, if the user has not said.

The surest signs come first, and a weaker one only joins whole samples that agree on it. Rounded amounts are often
equal by chance, so following every link would chain all spectra into one group.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from specloom.geometry.coordinates import Array
from specloom.kernels.angles import unit_rows
from specloom.models.predicting.model import squared_distances

_GAP = 2.0  # replicates lie this many times nearer to each other than any two samples do
_RUNS = 14  # into which rows are cut: two for each fold
_FEWEST_LEVELS = 5  # of an amount. Fewer are a design's levels, and not samples
_NEAR, _IN_ORDER = 2, 3  # rows; and how many times oftener than by chance a spectrum's likest must be that near


def assume_groups(spectra: Array, answers: Array, has_classes: bool, maps: Array) -> tuple[Array, str]:
    """A number for each spectrum, and what was assumed. `maps` numbers the map or patch of each, or is -1."""
    distances = np.sqrt(squared_distances(shapes := unit_rows(spectra - spectra.mean(axis=1, keepdims=True)), shapes))
    np.fill_diagonal(distances, np.inf)
    kinds = answers if has_classes else np.zeros(len(answers))
    distances[kinds[:, None] != kinds] = np.inf
    links, runs = {"pixels of one map or patch": _pairs(maps)}, np.full(len(maps), -1)
    if (maps < 0).any():
        links["near copies"] = _near_copies(distances, len(np.unique(kinds)))
        if not has_classes and len(np.unique(answers)) >= _FEWEST_LEVELS:
            links["spectra with the same amount"] = _pairs(_amount_of_sample(_linked(links, len(maps)), answers))
        runs = _runs(distances, kinds)
    links["runs of rows that are alike"] = _pairs(_run_of_sample(_linked(links, len(maps)), runs))
    told = ", and ".join(words for words, pairs in links.items() if pairs.size)
    return _linked(links, len(maps)), f"{told} were kept together" if told else "each spectrum is a sample of its own"


def _linked(links: dict[str, Array], count: int) -> Array:
    """A number for each spectrum, which all that are linked to it share."""
    pairs = np.hstack(list(links.values()))
    return np.asarray(
        connected_components(coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count)), False)[1]
    )


def _amount_of_sample(samples: Array, amounts: Array) -> Array:
    """For each spectrum, the number of its amount if all of its sample have that, or -1."""
    numbers = np.unique(amounts, return_inverse=True)[1]
    is_mixed = np.bincount(np.unique([samples, numbers], axis=1)[0]) > 1
    return np.where(is_mixed[samples], -1, numbers)


def _run_of_sample(samples: Array, runs: Array) -> Array:
    """For each spectrum, the one run that holds half of its sample, or -1."""
    counts = np.zeros((samples.max() + 1, runs.max() + 2))
    np.add.at(counts, (samples, runs + 1), 1)
    return np.where(2 * counts.max(axis=1) >= counts.sum(axis=1), counts.argmax(axis=1) - 1, -1)[samples]


def _pairs(numbers: Array) -> Array:
    """(2, link): chains through the spectra of each number from 0 up."""
    order = np.argsort(numbers, kind="stable")
    same = (np.diff(numbers[order]) == 0) & (numbers[order][1:] >= 0)
    return np.array([order[:-1][same], order[1:][same]])


def _near_copies(distances: Array, kinds: int) -> Array:
    """The links of the shortest tree that lie below a clear gap, if that leaves several samples of each kind."""
    tree = minimum_spanning_tree(np.where(np.isfinite(distances), distances + 1e-6, 0)).tocoo()
    order = np.argsort(tree.data)
    lengths = tree.data[order][: max(len(order) - 3 * kinds, 0)]
    gaps = np.flatnonzero(lengths[1:] > _GAP * lengths[:-1])
    return np.array([tree.row, tree.col])[:, order[: gaps[-1] + 1 if len(gaps) else 0]]


def _runs(distances: Array, kinds: Array) -> Array:
    """If likeness follows the order of the rows, runs of them, cut where neighbours differ most. Otherwise -1."""
    runs, chance = np.full(len(kinds), -1), np.mean(2 * _NEAR / np.maximum(np.isfinite(distances).sum(axis=1), 1))
    near = np.mean(np.abs(distances.argmin(axis=1) - np.arange(len(kinds))) <= _NEAR)
    for kind in np.unique(kinds) if near > min(_IN_ORDER * chance, (1 + chance) / 2) else ():
        rows = np.flatnonzero(kinds == kind)
        jumps, is_cut = distances[rows[:-1], rows[1:]], np.zeros(len(rows), int)
        for part in np.array_split(np.arange(len(jumps)), min(_RUNS - 1, max(len(jumps) // 4, 2))):
            is_cut[part[jumps[part].argsort()[-1:]] + 1] = 1
        runs[rows] = runs.max() + 1 + np.cumsum(is_cut)
    return runs
