"""A second look at spectra that the library fits only roughly: the evidence for each entry, band by band.

The axis is cut into cells about one band wide, and each cell has a variance of its own. A fit's cost is then the sum
of the logarithms of what it leaves in the cells. A foreign band, however tall, neither helps nor hurts an entry that
has no band there, and a weak band that is there counts nearly as much as a strong one.
"""

from typing import NamedTuple

import numpy as np

from specloom.kernels.fingerprint.band_filter import cell_sums
from specloom.kernels.jit import Array, inlined, inner, pasted
from specloom.kernels.linear import dot
from specloom.kernels.unmixing.constrained import solve_nonnegative

_QUIET = 0.35  # the quantile of the cells that is taken for noise
_FINEST = 0.005  # of the tallest band: no reference is trusted below this
_LEAST_GAIN = 12.0  # the evidence that a further entry must bring
_LEAST_AGREEMENT = 0.6  # of a further entry; less is asked when all of them together leave little
_ROUNDS = 3  # of reweighting
_RELATED = 0.9  # the cosine from which two entries are relatives


class Bands(NamedTuple):
    """A library behind a `BandFilter`."""

    entries: Array  # (entry, channel), of unit norm, and zero where not measured
    energies: Array  # (entry, cell)
    spans: Array  # (entry, 2): the cells that each covers
    owners: Array  # the substance of each
    cell: int


class Verdicts(NamedTuple):
    entry: Array  # (spectrum, match): the strongest first; -1 fills the rest
    amount: Array
    evidence: Array  # for the first entry, beside the others
    agreement: Array  # of its bands with the spectrum's; 1 is within the noise
    ahead: Array  # the share of that evidence by which it leads the best unrelated substance
    foreign: Array  # the share of the bands' energy that is left over, beyond the noise
    weights: Array  # (spectrum, cell): one over the variance


class _Work(NamedTuple):
    own: Array  # (cell,): the spectrum's energy
    cross: Array  # (shortlisted, cell): its products with the entries
    pairs: Array  # (shortlisted, shortlisted, cell): theirs with each other, made when first needed
    is_paired: Array
    left: Array  # (cell,): the energy of the last fit's residual
    weights: Array
    kept: Array  # the same for the best fit so far
    without: Array  # and for that fit without its strongest entry
    alone: Array  # (shortlisted,): the evidence for each by itself
    members: Array
    trial: Array
    first_choice: Array
    kept_amounts: Array
    amounts: Array
    gram: Array
    target: Array
    no_closure: Array
    scratch: Array
    free: Array
    floor: Array  # (1,)
    span: Array  # (2,): the cells that count


def examine(spectra: Array, residuals: Array, bands: Bands, shortlists: Array, starts: Array) -> Verdicts:
    """Choose among each filtered spectrum's shortlist.

    `starts` (spectrum, match) are the places in it of an earlier fit, or -1, and `residuals` are what that left.
    """
    (count, most), listed, cells = starts.shape, shortlists.shape[1], bands.energies.shape[1]
    size = most + 1
    floats: dict[str, tuple[int, ...]] = dict.fromkeys(("own", "left", "weights", "kept", "without"), (cells,))
    floats |= {"cross": (listed, cells), "pairs": (listed, listed, cells), "floor": (1,)}
    doubles: dict[str, tuple[int, ...]] = dict.fromkeys(("kept_amounts", "amounts", "target", "no_closure"), (size,))
    doubles |= {"alone": (listed,), "gram": (size, size), "scratch": (size + 3, size)}
    work = _Work(
        **{name: np.zeros(shape, "f4") for name, shape in floats.items()},
        **{name: np.zeros(shape) for name, shape in doubles.items()},
        **{name: np.zeros(size, np.int64) for name in ("members", "trial", "first_choice", "free", "span")},
        is_paired=np.zeros((listed, listed), bool),
    )
    out = Verdicts(
        entry=np.full((count, most), -1, np.int32),
        amount=np.zeros((count, most)),
        weights=np.zeros((count, cells), "f4"),
        **{name: np.zeros(count) for name in ("evidence", "agreement", "ahead", "foreign")},
    )
    norms = np.sqrt(np.einsum("ij,ij->i", spectra, spectra, dtype=float))[:, None] + 1e-300
    spectra = (spectra / norms).astype("f4")
    energies = cell_sums(spectra**2, bands.cell)
    left = cell_sums((residuals / norms).astype("f4") ** 2, bands.cell)  # a crowded spectrum has no quiet cell
    noise = np.sort([energies, left], axis=2)[..., [int(_QUIET * cells)]].min(axis=0)
    floors = noise + _FINEST**2 * energies.max(axis=1, keepdims=True) + 1e-20
    _examine(spectra, energies, floors, bands, shortlists.astype(np.int64), starts.astype(np.int64), work, out)
    order = np.argsort(-out.amount, axis=1, kind="stable")
    entry, amount = (np.take_along_axis(part, order, 1) for part in (out.entry, out.amount))
    return out._replace(
        entry=np.where(amount > 0, entry, -1),
        amount=amount * norms,
        weights=out.weights / np.maximum(norms, 1e-100) ** 2,
    )


@inlined
def _copy(source: Array, target: Array, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@inner
def _cell_products(first: Array, second: Array, cell: int, sums: Array) -> None:
    """As `cell_sums`, of the two's product."""
    before = current = np.float32(0)
    for w in range(len(sums) + 1):
        total = np.float32(0)
        for j in range(w * cell, min((w + 1) * cell, len(first))):
            total += first[np.uint64(j)] * second[np.uint64(j)]
        if w:
            sums[w - 1] = current + np.float32(0.5) * (before + total)
        before, current = current, total


@inner
def _cost(work: _Work, left: Array) -> float:
    """Of what is `left`, against no fit at all. Ratios are multiplied in groups, to take few logarithms."""
    total, floor = 0.0, work.floor[0]
    for start in range(work.span[0], work.span[1], 32):
        product = 1.0
        for w in range(start, min(start + 32, work.span[1])):
            product *= (left[np.uint64(w)] + floor) / (work.own[np.uint64(w)] + floor)
        total += np.log(product)
    return total


@inner
def _fit(work: _Work, bands: Bands, listed: Array, members: Array, size: int, start: Array, rounds: int) -> float:
    """Reweighted non-negative least squares, from the residual energies `start`. Returns the evidence."""
    left, weights, cells = work.left, work.weights, len(work.left)
    for i in range(size):
        for j in range(i):
            a, b = max(members[i], members[j]), min(members[i], members[j])
            if not work.is_paired[a, b]:
                _cell_products(bands.entries[listed[a]], bands.entries[listed[b]], bands.cell, work.pairs[a, b])
                work.is_paired[a, b] = True
    _copy(start, left, cells)
    for _ in range(rounds):
        for w in range(cells):
            weights[w] = np.float32(work.span[0] <= w < work.span[1]) / (left[w] + work.floor[0])
            left[w] = work.own[w]
        for i in range(size):
            work.target[i] = dot(work.cross[members[i]], weights)
            for j in range(i + 1):
                pair = work.pairs[max(members[i], members[j]), min(members[i], members[j])]
                work.gram[i, j] = work.gram[j, i] = dot(pair, weights)
            work.gram[i, i] = work.gram[i, i] * (1 + 1e-6) + 1e-9
        solve_nonnegative(work.gram[:size], work.target, work.no_closure, work.amounts, work.scratch, work.free)
        for i in range(size):
            twice, cross = np.float32(2 * work.amounts[i]), work.cross[members[i]]
            for w in range(cells):
                left[w] -= twice * cross[w]
            for j in range(i + 1):
                pair = work.pairs[max(members[i], members[j]), min(members[i], members[j])]
                both = np.float32(work.amounts[i] * work.amounts[j] * (1 if i == j else 2))
                for w in range(cells):
                    left[w] += both * pair[w]
        for w in range(cells):
            left[w] = max(left[w], np.float32(0))
    return -_cost(work, left)


@inner
def _agreement(work: _Work, energy: Array, amount: float, without: Array) -> float:
    """How much of the misfit an entry takes away at its visible bands, over what it would if it were exactly there."""
    floor, reached, possible = work.floor[0], 0.0, 1e-12
    for w in range(work.span[0], work.span[1]):
        own = amount**2 * energy[w]
        if own > 0.1 * floor:
            visible = np.log1p(own / floor)
            reached += visible * max(1 - (work.kept[w] + floor) / (without[w] + floor), -1.0)
            possible += visible * own / (own + 2 * floor)
    return reached / possible


@pasted
def _leave_out(work: _Work, size: int, omitted: int) -> None:
    for i in range(size - 1):
        work.trial[i] = work.members[i + (i >= omitted)]


@pasted
def _best_beside(work: _Work, bands: Bands, listed: Array, size: int, start: Array) -> tuple[int, float]:
    """The entry that gives the most evidence together with `work.trial[:size]`, and that evidence."""
    best, highest = -1, 0.0
    for k in range(len(listed)):
        is_new = True
        for i in range(size):
            is_new &= work.trial[i] != k
        work.trial[size] = k
        evidence = _fit(work, bands, listed, work.trial, size + 1, start, 1) if is_new else 0.0
        if evidence > highest:
            best, highest = k, evidence
    return best, highest


@pasted
def _keep_fit(work: _Work, bands: Bands, listed: Array, size: int, start: Array) -> float:
    """Fit the `members`, into `kept` and `kept_amounts`."""
    evidence = _fit(work, bands, listed, work.members, size, start, _ROUNDS)
    _copy(work.left, work.kept, len(work.kept))
    _copy(work.amounts, work.kept_amounts, size)
    return evidence


@pasted
def _weakest(work: _Work, bands: Bands, listed: Array, size: int, evidence: float) -> int:
    """The place of the member that is least needed, among those that bring too little or agree too ill; or -1."""
    left = whole = 0.0
    for w in range(len(work.own)):
        left, whole = left + work.kept[w], whole + work.own[w]
    weakest, best_rest, least = -1, 0.0, min(_LEAST_AGREEMENT, 1.5 * np.sqrt(left / whole))
    for i in range(size if size > 1 else 0):
        _leave_out(work, size, i)
        rest = _fit(work, bands, listed, work.trial, size - 1, work.kept, _ROUNDS)
        if weakest < 0 or rest > best_rest:
            agreement = _agreement(work, bands.energies[listed[work.members[i]]], work.kept_amounts[i], work.left)
            if evidence - rest < _LEAST_GAIN or agreement < least:
                weakest, best_rest = i, rest
    return weakest


@inner
def _settle(work: _Work, bands: Bands, listed: Array, size: int, most: int) -> tuple[int, float]:
    """Add and drop members until each one brings evidence. Returns their number, and the evidence for all."""
    evidence, added = _keep_fit(work, bands, listed, size, work.own), -1
    for _ in range(4 * len(work.members)):
        weakest = _weakest(work, bands, listed, size, evidence)
        if weakest >= 0:
            most = size - 1 if work.members[weakest] == added else most
            _leave_out(work, size, weakest)
            size -= 1
            _copy(work.trial, work.members, size)
        elif size < most:
            _copy(work.members, work.trial, size)
            added, more = _best_beside(work, bands, listed, size, work.kept)
            if more - evidence < _LEAST_GAIN / 2:
                break
            work.members[size] = added
            size += 1
        else:
            break
        evidence = _keep_fit(work, bands, listed, size, work.kept)
    return size, evidence


@inlined
def _share_span(work: _Work, bands: Bands, first: int, second: int) -> bool:
    """Count only the cells that both entries cover. Says whether that is less than either has."""
    one, other = bands.spans[first], bands.spans[second]
    work.span[0], work.span[1] = max(one[0], other[0]), min(one[1], other[1])
    return bool(one[0] != other[0] or one[1] != other[1])


@pasted
def _alone(work: _Work, bands: Bands, listed: Array, k: int) -> float:
    work.trial[0] = k
    return _fit(work, bands, listed, work.trial, 1, work.own, _ROUNDS)


@pasted
def _best_alone(work: _Work, bands: Bands, listed: Array, alone: Array) -> int:
    """Entries of unlike ranges are compared where both were measured."""
    best = 0
    for k in range(len(listed)):
        _share_span(work, bands, listed[k], listed[k])
        alone[k] = _alone(work, bands, listed, k)
        best = k if alone[k] > alone[best] else best
    for k in range(len(listed)):
        if _share_span(work, bands, listed[best], listed[k]) and alone[k] > _LEAST_GAIN:
            best = k if _alone(work, bands, listed, k) > _alone(work, bands, listed, best) + _LEAST_GAIN / 2 else best
    return best


@pasted
def _judge(work: _Work, bands: Bands, listed: Array, size: int, out: Verdicts, row: int) -> None:
    """Weigh the strongest member against its absence, and against each other substance in its place."""
    place, others = 0, 0
    for i in range(size):
        place = i if work.kept_amounts[i] > work.kept_amounts[place] else place
    lead = listed[work.members[place]]
    for i in range(size):  # its own variants go with it
        if bands.owners[listed[work.members[i]]] != bands.owners[lead]:
            work.trial[others] = work.members[i]
            others += 1
    evidence = max(-_cost(work, work.kept) - _fit(work, bands, listed, work.trial, others, work.kept, _ROUNDS), 1e-9)
    _copy(work.left, work.without, len(work.left))
    out.evidence[row], out.ahead[row] = evidence, 1.0
    out.agreement[row] = _agreement(work, bands.energies[lead], work.kept_amounts[place], work.without)
    for k in range(len(listed)):
        _share_span(work, bands, lead, listed[k])
        is_rival = bands.owners[listed[k]] != bands.owners[lead] and work.span[1] - work.span[0] > len(work.left) / 8
        for i in range(others):
            is_rival &= work.trial[i] != k
        if is_rival and dot(bands.entries[lead], bands.entries[listed[k]]) < _RELATED:
            work.trial[others] = k
            rival, ours = _fit(work, bands, listed, work.trial, others + 1, work.kept, _ROUNDS), -_cost(work, work.kept)
            margin = (ours - rival) / max(ours + _cost(work, work.without), evidence / 4)
            out.ahead[row] = min(out.ahead[row], margin)


@pasted
def _choose(work: _Work, bands: Bands, listed: Array, best: int, start: Array) -> int:
    """Settle from the best single entry, and from `start`, since a mixture may be reached only from there."""
    work.members[0], most = best, len(start)
    size, evidence = _settle(work, bands, listed, 1, most)
    _copy(work.members, work.first_choice, size)
    other_size = 0
    while other_size < most and start[other_size] >= 0:
        work.members[other_size] = start[other_size]
        other_size += 1
    if other_size > 1:
        other_size, other = _settle(work, bands, listed, other_size, most)
        if other - _LEAST_GAIN * other_size > evidence - _LEAST_GAIN * size:
            return other_size
    _copy(work.first_choice, work.members, size)
    _keep_fit(work, bands, listed, size, work.kept)
    return size


@inner
def _examine(
    spectra: Array,
    energies: Array,
    floors: Array,
    bands: Bands,
    lists: Array,
    starts: Array,
    work: _Work,
    out: Verdicts,
) -> None:
    for row in range(len(spectra)):
        listed, work.floor[0], cells = lists[row], floors[row, 0], len(work.own)
        _copy(energies[row], work.own, cells)
        for k in range(len(listed)):
            _cell_products(spectra[row], bands.entries[listed[k]], bands.cell, work.cross[k])
            _copy(bands.energies[listed[k]], work.pairs[k, k], cells)
            for j in range(k):
                work.is_paired[k, j] = False
        best = _best_alone(work, bands, listed, work.alone)
        _share_span(work, bands, listed[best], listed[best])
        size, beyond, explained = _choose(work, bands, listed, best, starts[row]), 0.0, 1e-30
        for i in range(size):
            out.entry[row, i], out.amount[row, i] = listed[work.members[i]], work.kept_amounts[i]
        for w in range(work.span[0], work.span[1]):
            out.weights[row, w] = 1 / (work.kept[w] + work.floor[0])
            beyond += max(work.kept[w] - 5 * work.floor[0], 0.0)
            explained += max(work.own[w] - work.kept[w], 0.0)
        out.foreign[row] = beyond / (beyond + explained)
        _judge(work, bands, listed, size, out, row)
