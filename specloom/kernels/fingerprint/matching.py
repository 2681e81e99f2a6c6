"""Naming spectra from a library, and saying how far each name can be trusted."""

from typing import NamedTuple

import numpy as np

from specloom.kernels.fingerprint.pursuit import (
    ROUNDING,
    Work,
    all_but,
    backtrack,
    best_addition,
    explained_by,
    make_work,
    orthogonalise,
    pursue,
)
from specloom.kernels.jit import Array, inner, pasted
from specloom.kernels.linear import dot

# Look-alikes would patch any misfit, so an entry must also explain this much of it, or of that at its own bands.
_MISFIT_WEIGHT, _LOCAL_WEIGHT, _CELLS = 0.5, 3.0, 64
_LEAST_RESEMBLANCE = 0.02  # the same for a lone entry, which is kept as the nearest thing in the library
_STRIP = 256
_SCATTER = 6.0  # over the root of the channels: how far noise may exceed its own estimate


class Matches(NamedTuple):
    entry: Array  # (spectrum, match): largest amount first; -1 fills the rest
    amount: Array  # (spectrum, match): coefficients of the entries as the library scales them
    alternative: Array  # the entry that backtracking dropped, or -1
    residual: Array  # the relative misfit, noise included
    unexplained: Array  # the misfit beyond the noise, relative to the signal; NaN if there is no signal
    watch_amount: Array  # (spectrum, watched entry)
    watch_evidence: Array  # each of those amounts, in units of its own uncertainty


def match_library(
    spectra: Array,
    library: Array,
    max_components: int = 5,
    refine: bool = True,
    stop_at_noise: bool = True,
    watch: Array | None = None,
) -> Matches:
    """Explain each spectrum by a few library entries, by non-negative orthogonal matching pursuit.

    Parameters
    ----------
    spectra : (spectrum, channel)
        The measured spectra.
    library : (entry, channel)
        On the same axis, and with the same baseline treatment.
    max_components
        The most entries in one spectrum.
    refine
        Whether each chosen entry is tested for a better one. False is the published form.
    stop_at_noise
        Whether to stop once the rest looks like noise.
    watch
        Entries to be measured in every spectrum, however weak.

    Returns
    -------
    Matches
        Each spectrum's `entry` numbers, their `amount`, and the `residual`.

    References
    ----------
    Yaghoobi, Wu, Clewes and Davies, Fast sparse Raman spectral unmixing for chemical fingerprinting and
    quantification, SPIE Security + Defence (2016).

    Examples
    --------
    >>> library = np.exp(-(((np.arange(200) - np.array([[40], [100], [160]])) / 5) ** 2))
    >>> kernels.match_library(np.array([2 * library[2] + library[0]]), library, max_components=2).entry.tolist()
    [[2, 0]]
    """
    norms = np.sqrt(np.einsum("ij,ij->i", library, library, dtype=float))
    unit = np.divide(library, np.where(norms > 0, norms, 1)[:, None], dtype=np.float32, order="C")
    return match_unit_entries(spectra, unit, norms, max_components, refine, stop_at_noise, watch)


def match_unit_entries(
    spectra: Array, entries: Array, norms: Array, most: int, refine: bool, stop_at_noise: bool, watch: Array | None
) -> Matches:
    spectra, watch = np.atleast_2d(spectra), np.asarray([] if watch is None else watch, np.int64)
    count, work = len(spectra), make_work(entries, most)
    out = Matches(
        np.full((count, most), -1, np.int32),
        np.zeros((count, most)),
        np.full(count, -1, np.int32),
        np.ones(count),
        np.full(count, np.nan),
        *np.zeros((2, count, len(watch))),
    )
    # What the best of so many entries gains on noise, in noise variances, less than once in a thousand tries.
    significance = 2 * np.log(len(entries)) + 12 if stop_at_noise else 0.0
    scratch = np.empty(len(norms)), np.empty(spectra.shape[1], np.float32)
    for start in range(0, count, _STRIP):
        strip = np.ascontiguousarray(spectra[start : start + _STRIP], np.float32)
        _match(strip, strip @ entries.T, work, norms, refine, significance, watch, out, start, scratch)
    return out


def hidden_misfit(residual: Array, channels: int) -> Array:
    """The most of the signal that could be unexplained and yet pass for noise, given the relative `residual`."""
    return np.sqrt(_SCATTER / np.sqrt(channels) * residual**2 / np.maximum(1 - residual**2, 1e-12))


def misfits(spectra: Array, fitted: Array) -> tuple[Array, Array]:
    """The `residual` and `unexplained` of `Matches`, for any fit."""
    rest = (spectra - fitted) / np.linalg.norm(spectra.astype(float), axis=1)[:, None]
    out = np.empty((2, len(spectra)))
    _misfits(rest.astype("f4"), out)
    return out[0], out[1]


@inner
def _misfits(rest: Array, out: Array) -> None:
    for k in range(len(rest)):
        left, channels = dot(rest[k], rest[k]), rest.shape[1]
        out[0, k], out[1, k] = (
            np.sqrt(left),
            _unexplained(left, min(noise_variance(rest[k]) * channels, left), channels),
        )


@inner
def _unexplained(left: float, noise: float, channels: int) -> float:
    """From the sums of squares of the residual and of the noise, for a spectrum of unit norm."""
    return float(np.sqrt(min(max(left - noise * (1 + _SCATTER / np.sqrt(channels)), 0.0) / max(1 - noise, 1e-12), 1.0)))


@inner
def noise_variance(residual: Array) -> float:
    """Estimate the noise from fourth differences, which bands barely reach. The largest are capped."""
    count = len(residual) - 4
    a, b, c, d, e = residual, residual[1:], residual[2:], residual[3:], residual[4:]
    limit = mean = np.float32(np.inf)
    for _ in range(2):
        total = np.float32(0)
        for j in range(count):
            size = abs(a[j] + e[j] - np.float32(4) * (b[j] + d[j]) + np.float32(6) * c[j])
            total += size if size < limit else limit
        mean = total / np.float32(max(count, 1))
        limit = np.float32(5) * mean
    return float(mean) ** 2 * np.pi / 2 / 70


@inner
def _subtract(spectrum: Array, scale: float, work: Work, size: int, residual: Array) -> float:
    """The residual of the fit in `work`, for the spectrum at unit norm, and its sum of squares."""
    gain = np.float32(scale)
    for j in range(len(residual)):
        residual[j] = spectrum[j] * gain
    for i in range(size):
        amount, entry = np.float32(work.amounts[i]), work.entries[work.chosen[i]]
        for j in range(len(residual)):
            residual[j] -= amount * entry[j]
    total = np.float32(0)
    for j in range(len(residual)):
        total += residual[j] * residual[j]
    return float(total)


@inner
def _hurdle(entry: Array, residual: Array, noise: float, misfit: float) -> float:
    """What an entry must explain on account of the misfit. Misfit at other bands is no evidence against it."""
    local, cell = 0.0, max(len(entry) // _CELLS, 4)
    for start in range(0, len(entry) * (misfit > 0), cell):
        own, left = entry[start : start + cell], residual[start : start + cell]
        local += dot(own, own) * max(dot(left, left) - noise * cell, 0.0)
    return min(_MISFIT_WEIGHT * misfit, _LOCAL_WEIGHT * local)


@inner
def _match(
    spectra: Array,
    products: Array,
    work: Work,
    norms: Array,
    refine: bool,
    significance: float,
    watch: Array,
    out: Matches,
    offset: int,
    scratch: tuple[Array, Array],
) -> None:
    channels, most = spectra.shape[1], out.entry.shape[1]
    correlations, residual = scratch
    scatter = 1 + _SCATTER / np.sqrt(channels)
    for k in range(len(spectra)):
        spectrum, row, energy = spectra[k], offset + k, 0.0
        for j in range(channels):
            energy += np.float64(spectrum[j]) ** 2
        if not 0 < energy < np.inf:
            continue
        norm = np.sqrt(energy)
        for j in range(len(norms)):
            correlations[j] = products[k, j] / norm
        size, explained, runner_up = pursue(work, correlations, most, refine, significance / channels)
        explained_by(work, correlations, work.chosen, size)
        left = _subtract(spectrum, 1 / norm, work, size, residual)
        noise = min(noise_variance(residual), left / channels)
        misfit = max(left - noise * channels * scatter, 0.0)
        least = max(significance * noise, ROUNDING)
        while significance * misfit > 0 and 0 < size < most:  # the pursuit took all the misfit for noise
            work.chosen[size] = entry = best_addition(work, correlations, work.chosen, size, refine)
            more = explained_by(work, correlations, work.chosen, size + 1) if entry >= 0 else 0.0
            if more - explained <= least + _hurdle(work.entries[entry], residual, noise, misfit) / 2:
                break
            size, explained, runner_up = size + 1, more, -1
            _subtract(spectrum, 1 / norm, work, size, residual)
        kept, dropped = size, -1
        for w in range(len(watch)):
            out.watch_evidence[row, w] = _hurdle(work.entries[watch[w]], residual, noise, misfit)
        if significance > 0:
            for i in range(size):
                work.hurdle[work.chosen[i]] = _hurdle(work.entries[work.chosen[i]], residual, noise, misfit)
            kept, explained, dropped = backtrack(work, correlations, size, explained, least)
            for j in range(len(norms) if misfit else 0):
                work.hurdle[j] = 0
        if size and not kept:
            nearest = 0
            for j in range(len(norms)):
                nearest = j if correlations[j] > correlations[nearest] else nearest
            work.chosen[0] = nearest
            if correlations[nearest] ** 2 > significance * noise + _LEAST_RESEMBLANCE * misfit:
                kept, dropped = 1, -1
        explained_by(work, correlations, work.chosen, kept)
        if kept < size or kept == 1:
            left = _subtract(spectrum, 1 / norm, work, kept, residual)

        out.residual[row] = np.sqrt(left)
        out.alternative[row] = -1 if not kept else dropped if dropped >= 0 else runner_up
        if kept:
            out.unexplained[row] = _unexplained(left, noise * channels, channels)
        elif left - noise * channels * scatter > 0.2:
            out.unexplained[row] = 1.0
        for i in range(kept):  # an insertion sort, largest first
            place, amount = i, work.amounts[i] * norm / norms[work.chosen[i]]
            while place and out.amount[row, place - 1] < amount:
                out.entry[row, place], out.amount[row, place] = out.entry[row, place - 1], out.amount[row, place - 1]
                place -= 1
            out.entry[row, place], out.amount[row, place] = work.chosen[i], amount
        for w in range(len(watch)):
            amount, room = _amount_beside(work, correlations, kept, watch[w])
            out.watch_amount[row, w] = amount * norm / norms[watch[w]]
            out.watch_evidence[row, w] = amount * np.sqrt(
                room * max(significance, 1.0) / (least + out.watch_evidence[row, w])
            )


@pasted
def _amount_beside(work: Work, correlations: Array, size: int, entry: int) -> tuple[float, float]:
    """An entry's least-squares amount beside the other chosen ones, and the squared norm of its own part."""
    place = size
    for i in range(size):
        place = i if work.chosen[i] == entry else place
    others = size - (place < size)
    all_but(work, others + 1, place)
    orthogonalise(work, correlations, work.trial, others)
    room = work.room[entry]
    return (work.left[entry] / room, room) if room > 1e-5 else (0.0, 0.0)


def nearest_entries(entries: Array, groups: Array) -> tuple[Array, Array]:
    """For each row of unit `entries`, the most alike in another group, and their cosine."""
    nearest, cosine = np.zeros(len(entries), int), np.zeros(len(entries))
    for start in range(0, len(entries), 1024):
        rows = slice(start, start + 1024)
        cosines = np.where(groups[rows, None] == groups, 0, np.abs(entries[rows] @ entries.T))
        nearest[rows], cosine[rows] = cosines.argmax(axis=1), np.minimum(cosines.max(axis=1), 1)
    return nearest, cosine
