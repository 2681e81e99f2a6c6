"""Non-negative orthogonal matching pursuit for one spectrum, from its correlations with a library.

After Yaghoobi et al., "Fast sparse Raman spectral unmixing for chemical fingerprinting and quantification".
Entries have unit norm and so does the spectrum, so `1 - explained` is the squared relative misfit.
"""

from typing import NamedTuple

import numpy as np

from specloom.kernels.jit import Array, inner, pasted
from specloom.kernels.linear import analyse
from specloom.kernels.unmixing.constrained import solve_nonnegative

ROUNDING = 4e-6  # smaller gains than this are lost in single-precision correlations
_CACHE_VALUES = 2**24


class Work(NamedTuple):
    """Scratch, so that the loop over spectra allocates nothing."""

    entries: Array  # (entry, channel)
    gram: Array  # rows of the Gram matrix, computed on demand: all of it would not fit for a large library
    cached: Array  # the entry in each of those rows
    chosen: Array
    trial: Array
    amounts: Array
    frame: Array  # the chosen entries, orthogonalised, as correlations with the library
    left: Array  # each entry's correlation with the residual
    room: Array  # the squared norm of each entry's part outside the chosen ones
    hurdle: Array  # what each chosen entry must explain beyond the noise, if anything
    small: Array
    target: Array
    no_closure: Array
    scratch: Array
    free: Array


def make_work(entries: Array, most: int) -> Work:
    count, size = len(entries), most + 1
    slots = max(min(count, _CACHE_VALUES // count), 1)
    return Work(
        entries=entries,
        gram=np.empty((slots, count), np.float32),
        cached=np.full(slots, -1),
        chosen=np.zeros(size, np.int64),
        trial=np.zeros(size, np.int64),
        amounts=np.zeros(size),
        frame=np.empty((size, count)),
        left=np.empty(count),
        room=np.empty(count),
        hurdle=np.zeros(count),
        small=np.empty((size, size)),
        target=np.empty(size),
        no_closure=np.zeros(size),
        scratch=np.empty((size + 3, size)),
        free=np.empty(size, np.int64),
    )


@pasted
def _gram_slot(work: Work, entry: int) -> int:
    slot = entry % len(work.cached)
    if work.cached[slot] != entry:
        analyse(work.entries, work.entries[entry], work.gram[slot])
        work.cached[slot] = entry
    return slot


@inner
def explained_by(work: Work, correlations: Array, members: Array, size: int) -> float:
    """Fit `members[:size]` by non-negative least squares, into `work.amounts`."""
    if size == 0:
        return 0.0
    for i in range(size):
        work.target[i], work.small[i, i] = correlations[members[i]], 1 + 1e-9
        if i < size - 1:  # the last is often a passing candidate, whose row is not worth computing
            row = work.gram[_gram_slot(work, members[i])]
            for j in range(i + 1, size):
                work.small[i, j] = work.small[j, i] = row[members[j]]
    solve_nonnegative(work.small[:size], work.target, work.no_closure, work.amounts, work.scratch, work.free)
    explained = 0.0
    for i in range(size):
        explained += work.amounts[i] * work.target[i]
    return explained


@inner
def orthogonalise(work: Work, correlations: Array, members: Array, size: int) -> None:
    """Set `work.left` and `work.room` for a least-squares fit by `members[:size]`."""
    left, room, count = work.left, work.room, len(correlations)
    for j in range(count):
        left[j], room[j] = correlations[j], 1.0
    for i in range(size):
        member, axis = members[i], work.frame[i]
        row, scale = work.gram[_gram_slot(work, member)], 1 / np.sqrt(max(room[member], 1e-7))
        for j in range(count):
            axis[j] = row[j] * scale
        for earlier in range(i):
            before, overlap = work.frame[earlier], work.frame[earlier, member] * scale
            for j in range(count):
                axis[j] -= overlap * before[j]
        share = left[member] * scale
        for j in range(count):
            left[j] -= share * axis[j]
            room[j] -= axis[j] * axis[j]


@inner
def best_addition(work: Work, correlations: Array, members: Array, size: int, refine: bool) -> int:
    """The entry most correlated with the residual, as published, or else the one that lowers it most."""
    orthogonalise(work, correlations, members, size)
    left, room, merit = work.left, work.room, work.frame[size]
    for j in range(len(merit)):  # apart from the search, so that it vectorises
        value = left[j] * abs(left[j]) / (room[j] if refine else 1.0)
        merit[j] = value if room[j] > 1e-5 else 0.0
    best, highest = -1, 0.0
    for j in range(len(merit)):
        if merit[j] > highest:
            best, highest = j, merit[j]
    return best


@pasted
def all_but(work: Work, size: int, omitted: int) -> None:
    """Put the chosen entries but one into `work.trial`."""
    for i in range(size - 1):
        work.trial[i] = work.chosen[i + (i >= omitted)]


@pasted
def _swap(work: Work, correlations: Array, size: int, explained: float) -> float:
    """Test each chosen entry for a better replacement, until none has one."""
    unchanged = 1  # the newest is already the best, given the others
    for step in range(4 * size):
        if unchanged >= size:
            break
        i = step % size
        all_but(work, size, i)
        rival = work.trial[size - 1] = best_addition(work, correlations, work.trial, size - 1, True)
        unchanged += 1
        if rival >= 0 and rival != work.chosen[i]:
            better = explained_by(work, correlations, work.trial, size)
            if better > explained + ROUNDING / 10:
                work.chosen[i], explained, unchanged = rival, better, 1
    return explained


@inner
def backtrack(work: Work, correlations: Array, size: int, explained: float, least: float) -> tuple[int, float, int]:
    """Drop entries, weakest first, that explain at most `least` and their hurdle. Also returns the last dropped."""
    dropped = -1
    while size:
        weakest, without, slack = 0, 0.0, 0.0
        for i in range(size):
            all_but(work, size, i)
            rest = explained_by(work, correlations, work.trial, size - 1)
            merit = (explained - rest) / (least + work.hurdle[work.chosen[i]])
            if i == 0 or merit < slack:
                weakest, without, slack = i, rest, merit
        if slack > 1:
            break
        dropped = work.chosen[weakest] if explained - without > ROUNDING else dropped
        for i in range(weakest, size - 1):
            work.chosen[i] = work.chosen[i + 1]
        size, explained = size - 1, without
    return size, explained, dropped


@pasted
def pursue(work: Work, correlations: Array, most: int, refine: bool, ratio: float) -> tuple[int, float, int]:
    """Choose entries into `work.chosen` while each explains over `ratio` times what is then left.

    Returns their number, what they explain, and the entry that came close to being next.
    """
    size, explained = 0, 0.0
    for _ in range(3 * most if refine else most):
        entry = best_addition(work, correlations, work.chosen, size, refine) if size < most else -1
        if entry < 0:
            break
        work.chosen[size] = entry
        more = explained_by(work, correlations, work.chosen, size + 1)
        least = max(ratio * (1 - more), ROUNDING)
        if more - explained <= least:
            return size, explained, entry if more - explained > max(least / 2, ROUNDING) else -1
        size, explained = size + 1, more
        if refine and size > 1:
            explained = _swap(work, correlations, size, explained)
            least = max(ratio * (1 - explained), ROUNDING)
        if size > 2:
            size, explained, _ = backtrack(work, correlations, size, explained, least if refine else ROUNDING / 10)
    return size, explained, -1
