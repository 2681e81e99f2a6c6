"""The subspace that holds the signal, from second moments: PCA, MNF, or PCA of the low frequencies."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from specloom.kernels.angles import unit_rows
from specloom.kernels.jit import Array, inner
from specloom.kernels.linear import add_curves, aligned, analyse_four, dot
from specloom.kernels.subspace.eigen import leading_eigenvectors
from specloom.kernels.subspace.moments import Moments, roughness_of_one
from specloom.kernels.subspace.noise import noise_correlation, noise_covariance
from specloom.kernels.subspace.rank import MOST_COMPONENTS, Rank, choose_rank, count_significant, noise_edge

_HAS_BANDS = 0.5  # of the roughness of noise: at least half of such a direction's energy is then in bands
_CANCELLED = 1e-3  # of a spectrum's energy. Single precision gives a smaller remainder too roughly as a difference
_UNDERFLOW = 1e-25  # smaller squares lose digits in single precision


@dataclass(frozen=True)
class Subspace:
    """A spectrum x has the scores `basis @ (weights**2 * x)`, and is close to `scores @ basis`."""

    basis: Array  # (pc, channel); the rows of basis * weights are orthonormal
    weights: Array  # (channel,) ones, except under MNF
    eigenvalues: Array  # the whole scree: mean squared score, descending
    noise: Array  # (channel,) variance of the weighted data
    misfit: float  # variance beyond the noise along the strongest direction left out
    rank: Rank
    correlation: Array | None = None  # (lag,) of the noise between channels 1, 2, ... apart, if it is not independent


@dataclass(frozen=True)
class _Scree:
    eigenvalues: Array
    vectors: Array  # the leading ones, as rows
    noise: Array
    floor: Array  # for the leading eigenvalues
    edge: float
    correlation: Array


def pca(moments: Moments, components: int | None = None, removed: Array | None = None) -> Subspace:
    """Find the uncentred principal components.

    Parameters
    ----------
    moments
        From `second_moments`.
    components
        How many to keep. By default, as many as the scree supports.
    removed : (curve, channel)
        The orthonormal curves that were projected out of the data, if any.

    Returns
    -------
    Subspace
        Its `basis`, channel `weights`, `eigenvalues`, `noise` and `rank`.

    References
    ----------
    The noise floor is that of Marchenko and Pastur (1967).

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> bands = np.exp(-(((np.arange(100) - np.array([[30], [70]])) / 5) ** 2))
    >>> spectra = rng.random((500, 2)) @ bands + rng.normal(0, 0.01, (500, 100))
    >>> kernels.pca(kernels.second_moments(spectra)).basis.shape
    (2, 100)
    """
    return _leading(_decompose(moments, removed, components), components)


def mnf(moments: Moments, components: int | None = None, removed: Array | None = None) -> Subspace:
    """Find the maximum noise fraction components: PCA with each channel divided by its noise deviation.

    Noise is taken as independent between channels.

    Parameters
    ----------
    moments
        From `second_moments`.
    components
        How many to keep. By default, as many as the scree supports.
    removed : (curve, channel)
        The orthonormal curves that were projected out of the data, if any.

    Returns
    -------
    Subspace
        Its `basis`, channel `weights`, `eigenvalues`, `noise` and `rank`.

    References
    ----------
    Green et al., IEEE Transactions on Geoscience and Remote Sensing 26 (1988) 65.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> bands = np.exp(-(((np.arange(100) - np.array([[30], [70]])) / 5) ** 2))
    >>> spectra = rng.random((500, 2)) @ bands + rng.normal(0, 0.01, (500, 100))
    >>> kernels.mnf(kernels.second_moments(spectra)).basis.shape
    (2, 100)
    """
    weights = np.ones(len(moments.total))
    noise = _unpredictable(moments, removed) if moments.count > 2 * len(weights) else _decompose(moments, removed).noise
    for _ in range(2):
        weights = weights / np.sqrt(np.maximum(noise, 1e-3 * np.median(noise) + 1e-300))
        weights /= np.sqrt(np.mean(weights**2))
        products = moments.products * np.outer(weights, weights)
        weighted = replace(moments, total=moments.total * weights, products=products, highest=moments.highest * weights)
        scree = _decompose(weighted, None if removed is None else orthonormal_rows(removed / weights), components)
        noise = scree.noise
    subspace = _leading(scree, components)
    return replace(subspace, basis=subspace.basis / weights, weights=weights)


def dft(
    moments: Moments, components: int | None = None, removed: Array | None = None, energy: float = 0.9999
) -> Subspace:
    """Find the principal components within the low frequencies of the spectra.

    Parameters
    ----------
    moments
        From `second_moments`.
    components
        How many to keep. By default, as many as the scree supports.
    removed : (curve, channel)
        The orthonormal curves that were projected out of the data, if any.
    energy
        The share of the signal that the kept frequencies hold.

    Returns
    -------
    Subspace
        Its `basis`, channel `weights`, `eigenvalues`, `noise` and `rank`.

    References
    ----------
    Kouakou et al., Chemometrics and Intelligent Laboratory Systems 255 (2024) 105252.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> bands = np.exp(-(((np.arange(100) - np.array([[30], [70]])) / 5) ** 2))
    >>> spectra = rng.random((500, 2)) @ bands + rng.normal(0, 0.01, (500, 100))
    >>> kernels.dft(kernels.second_moments(spectra)).basis.shape
    (2, 100)
    """
    scree = _decompose(moments, removed, components)
    subspace = _leading(scree, components)
    waves = fourier_basis(len(moments.total))
    kept = max(subspace.rank.significant, len(subspace.basis))
    signal = np.cumsum(scree.eigenvalues[:kept] @ (scree.vectors[:kept] @ waves.T) ** 2)
    waves = waves[: max(int(np.searchsorted(signal, energy * signal[-1])) + 1, kept) | 1]  # whole cos, sin pairs
    vectors = np.linalg.eigh(waves @ moments.products @ waves.T)[1][:, ::-1].T[: len(subspace.basis)] @ waves
    return replace(subspace, basis=orthonormal_rows(vectors, removed))


def spanned_by(moments: Moments, spectra: Array, removed: Array | None = None, extend: int | None = None) -> Subspace:
    """The subspace of known `spectra`. Its misfit says how much of the data they leave out.

    With `extend`, whatever they leave above the noise is added to it, and at least that many directions.
    """
    scree = _decompose(moments, removed)
    frame, subspace = orthonormal_rows(spectra, removed), _leading(scree, 1)
    leading = scree.vectors[: len(scree.floor)] * np.sqrt(scree.eigenvalues[: len(scree.floor), None])
    _, strength, directions = np.linalg.svd(leading - (leading @ frame.T) @ frame, full_matrices=False)
    excess = strength**2 / scree.edge - directions**2 @ scree.noise
    clear = np.count_nonzero(
        excess[: subspace.rank.significant] > 0.15 * (directions**2 @ scree.noise)[: subspace.rank.significant]
    )
    added = 0 if extend is None else max(int(clear), extend)
    misfit = max(float(excess[added]), 0.0) if added < len(excess) else 0.0
    return replace(subspace, basis=np.vstack([frame, directions[:added]]), misfit=misfit)


def fourier_basis(channels: int) -> Array:
    """The real discrete Fourier transform as orthonormal rows: the constant, then cosine and sine by frequency."""
    order = np.arange(channels)
    phase = 2 * np.pi * np.outer((order + 1) // 2, order) / channels
    waves = np.where(((order % 2 == 1) | (order == 0))[:, None], np.cos(phase), np.sin(phase))
    return unit_rows(waves)


def orthonormal_rows(rows: Array, removed: Array | None = None) -> Array:
    if removed is not None:
        rows = rows - (rows @ removed.T) @ removed
    frame, triangle = np.linalg.qr(rows.T)
    return (frame * np.where(np.diag(triangle) < 0, -1, 1)).T


def _unpredictable(moments: Moments, removed: Array | None) -> Array:
    """Each channel's noise, as what regression on the other channels leaves of it."""
    size = np.trace(moments.products)
    matrix = moments.products + 1e-9 * size * np.eye(len(moments.total))
    return 1 / np.diag(np.linalg.inv(matrix if removed is None else matrix + size * removed.T @ removed))


def _leading(scree: _Scree, components: int | None) -> Subspace:
    rank = choose_rank(scree.eigenvalues, scree.floor)
    kept = min(components or rank.chosen, len(scree.eigenvalues))
    misfit = 0.0
    if kept < len(scree.eigenvalues):
        misfit = max(scree.eigenvalues[kept] / scree.edge - scree.vectors[kept] ** 2 @ scree.noise, 0.0)
    weights, correlation = np.ones(len(scree.noise)), scree.correlation if len(scree.correlation) else None
    return Subspace(scree.vectors[:kept], weights, scree.eigenvalues, scree.noise, misfit, rank, correlation)


def _decompose(moments: Moments, removed: Array | None, components: int | None = None) -> _Scree:
    count, channels = moments.count, len(moments.total)
    removed = np.zeros((0, channels)) if removed is None else removed
    matrix, mean = moments.products / count, moments.total / count
    values, vectors = leading_eigenvectors(matrix, max(components or 0, MOST_COMPONENTS) + MOST_COMPONENTS + 1, count)
    size = min(count, channels - len(removed))
    values, vectors = np.maximum(values[:size], 0), vectors[:size]
    vectors = vectors * np.where(vectors @ mean < 0, -1, 1)[:, None]
    edge = noise_edge(count, channels - len(removed))
    rounding = 3e-7 * max(np.trace(matrix) - mean @ mean, 0) + 1e-13 * np.trace(matrix)  # of single precision

    # Among more spectra, the first guess below already leaves room for all components.
    fewest = _with_bands(vectors) if count <= min(2 * MOST_COMPONENTS, channels / 2) else 0
    signal, leading = min(MOST_COMPONENTS, size // 2), min(2 * MOST_COMPONENTS, size)
    for _ in range(3):  # the noise is what the signal leaves, and the signal is what stands above the noise
        signal = max(signal, fewest)
        room = 1 - (vectors[:signal] ** 2).sum(axis=0) - (removed**2).sum(axis=0)
        left = np.diag(matrix) - values[:signal] @ vectors[:signal] ** 2
        noise = np.maximum(left / np.maximum(room, 0.05) * count / (count - signal), rounding / edge)
        correlation = noise_correlation(matrix, values[:signal], vectors[:signal], noise * room * (1 - signal / count))
        floor = edge * np.diag(noise_covariance(vectors[:leading], noise, correlation))
        signal = count_significant(values, floor)

    real = np.ones(size, bool)
    for k in range(1, signal):
        energy = count * (values[k] - floor[k] / edge)
        # Splines miss about a billionth of a fluorescence's energy, which shows if that is strong and the noise low.
        is_baseline = channels >= 64 and 0 < energy < 1e-6 * moments.background
        if is_baseline:
            stronger = np.vstack([removed, vectors[:k][real[:k]]])
            is_baseline = _ripple_share(vectors[k], stronger) > 0.75 * (1 - 0.7 * floor[k] / values[k])
        is_end = moments.ends is not None and np.sum(vectors[k, moments.ends] ** 2) > 0.5
        real[k] = not (is_baseline or is_end or _is_one_spike(vectors[k], energy, moments.highest - mean))
    return _Scree(values[real], vectors[real[: len(vectors)]], noise, floor[real[:leading]], edge, correlation)


def _with_bands(vectors: Array) -> int:
    """How many of a few spectra's eigenvectors are far less rough than the last, which is noise alone.

    Those are never part of the noise. One that was would raise it to its own size, and hide those before it too.
    """
    rough = (np.diff(vectors, 2) ** 2).sum(axis=1)
    return int(np.flatnonzero(rough[:MOST_COMPONENTS] < _HAS_BANDS * rough[-1]).max(initial=-1)) + 1


def _ripple_share(vector: Array, taken: Array) -> float:
    """How much of a direction is the ripple that broad humps leave once the rows of `taken` are projected out."""
    humps = np.exp(-(((np.linspace(0, 1, len(vector)) - np.linspace(-0.2, 1.2, 15)[:, None]) / 0.3) ** 2) / 2)
    ripples = np.linalg.svd(humps - (humps @ taken.T) @ taken, full_matrices=False)[2][:5]
    return float(np.sum((ripples @ vector) ** 2))


def _is_one_spike(vector: Array, energy: float, excess: Array) -> bool:
    """Whether a direction is a few channels wide, and one spectrum could hold most of its energy."""
    if len(vector) < 32:
        return False
    start = int(np.argmax(np.convolve(vector**2, np.ones(3), "valid")))
    core = np.abs(vector[start : start + 3])
    return bool(core @ core > 0.8 and (core @ excess[start : start + 3]) ** 2 > 0.6 * energy)


def score_spectra(spectra: Array, frame: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The scores of each spectrum, the norm of what they leave, and its roughness, which costs little on the way."""
    real = spectra.dtype
    scores, remainder, roughness = np.empty((len(spectra), len(frame)), real), *np.empty((2, len(spectra)))
    frames = aligned(frame, real), aligned(frame * weights, real)
    _score(spectra, *frames, weights.astype(real), np.empty(len(weights), real), scores, remainder, roughness)
    return scores.astype(float, order="F"), remainder, roughness  # NumPy sums short rows far faster by columns


@inner
def _score(
    spectra: Array,
    frame: Array,
    weighted_frame: Array,
    weights: Array,
    left: Array,
    scores: Array,
    remainder: Array,
    roughness: Array,
) -> None:
    """The remainder is by Pythagoras, which saves forming the residual, unless that would lose its digits."""
    for row in range(len(spectra)):
        roughness[row], energy = roughness_of_one(spectra[row]), spectra.dtype.type(0)
        for j in range(len(weights)):
            left[j] = -spectra[row, j] * weights[j]
            energy += left[j] * left[j]
        if row % 4 == 0:
            analyse_four(weighted_frame, spectra, row, scores)
        squared = energy - dot(scores[row], scores[row])
        if not squared > _CANCELLED * energy + _UNDERFLOW:
            add_curves(frame, scores[row], left)
            squared = 0.0
            for j in range(len(weights)):
                squared += np.float64(left[j]) ** 2
        remainder[row] = np.sqrt(squared)


def widest(method: str, moments: Moments, least: int | None, removed: Array | None, energy: float) -> Subspace:
    """By `method`, every direction that stands above the noise, and at least `least`."""
    if method == "pca":  # one decomposition serves
        scree = _decompose(moments, removed, least)
        return _leading(scree, max(count_significant(scree.eigenvalues, scree.floor), least or 1))
    find = mnf if method == "mnf" else partial(dft, energy=energy)
    first = find(moments, least, removed)
    return first if len(first.basis) >= first.rank.significant else find(moments, first.rank.significant, removed)
