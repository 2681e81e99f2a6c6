"""Checking a subspace that came from a sample against all spectra, and mending it.

Two things are cheap to gather while the spectra are scored. Their products with the scores give the exact moments
along the subspace. Their sums over patches, and the worst-fitted ones, serve as probes of what lies outside it:
a substance either fills patches or stands out in single spectra, so it keeps its energy in them, and noise does not.
"""

from dataclasses import replace

import numpy as np

from specloom.kernels.jit import Array, kernel
from specloom.kernels.linear import add_curves
from specloom.kernels.ranking import highest_first
from specloom.kernels.subspace.moments import Moments
from specloom.kernels.subspace.rank import noise_edge

# Of the noise's variance, as a mean over all spectra. Exact moments count a direction from about twice this.
_MATTERS = 0.15
_PATCH, _ONE_WORST_IN = 64, 256
_MOST_MISSED = 24


def gather(spectra: Array, shape: tuple[int, ...], weights: Array, scores: Array, left: Array) -> tuple[Array, Array]:
    """The weighted spectra's products with their scores, and the probes. `left` is each one's remainder.

    The probes' outer products add up to no more than those of the weighted spectra, but for the few worst.
    """
    shape = (int(np.prod(shape[:-1])), shape[-1])[-len(shape) :]  # a stack's layers lie one below the other
    side, real = round(_PATCH ** (1 / len(shape))), spectra.dtype
    counts = [-(-size // side) for size in shape]
    patches = np.ravel_multi_index(tuple(np.indices(shape) // side), counts).ravel()
    size = np.abs(scores).max() or 1.0  # so that single precision holds the products, whatever the data's units
    weighted = np.ascontiguousarray(scores.T * weights**2 / size, real)
    products, sums = (np.zeros((rows, spectra.shape[1]), real) for rows in (len(weighted), np.prod(counts)))
    _add_up(spectra, weighted, products, weights.astype(real), patches, sums)
    sums /= np.sqrt(np.maximum(np.bincount(patches, weights > 0), 1))[:, None].astype(real)
    rows = highest_first(left * weights, -(-len(spectra) // _ONE_WORST_IN))
    return size * products.astype(float), np.vstack([sums, spectra[rows] * weights[rows, None].astype(real)])


@kernel
def _add_up(spectra: Array, scores: Array, products: Array, weights: Array, patches: Array, sums: Array) -> None:
    """Both sums at once, since fetching the spectra is most of the cost."""
    for start in range(0, len(spectra), 4):
        stop = min(start + 4, len(spectra))
        for k in range(len(scores)):
            add_curves(spectra[start:stop], scores[k, start:stop], products[k])
        for row in range(start, stop):
            total, weight = sums[patches[row]], weights[row]
            for j in range(len(total)):
                total[j] += weight * spectra[row, j]


def loadings_of(frame: Array, products: Array) -> tuple[Array, Array]:
    """What each score stands for over all spectra, and the scores' own moments. `products` are scores times spectra."""
    gram = products @ frame.T
    gram = (gram + gram.T) / 2
    return frame + np.linalg.lstsq(gram, products - (products @ frame.T) @ frame, rcond=1e-12)[0], gram


def refined(frame: Array, products: Array) -> Array:
    """The orthonormal rows nearest to the loadings: one power iteration on all spectra, under which the scores hold."""
    left, _, right = np.linalg.svd(loadings_of(frame, products)[0], full_matrices=False)
    return left @ right


def is_askew(frame: Array, products: Array, count: int, noise: Array) -> bool:
    """Whether the sample gave a direction so roughly that the scores lose more than a trace of the signal."""
    loadings, gram = loadings_of(frame, products)
    tilt = loadings - frame
    lost = np.linalg.eigvals(gram @ tilt @ tilt.T).real.max()
    along = np.linalg.svd(gram @ tilt, full_matrices=False)[2][0]
    return bool(lost > 2 * _MATTERS * count * max(along**2 @ noise, noise.mean()))


def missed(frame: Array, products: Array, count: int, noise: Array, probed: Moments, sampled: int) -> Array:
    """Directions outside the subspace, each as long as the deviation of the spectra along it. Often none."""
    loadings = loadings_of(frame, products)[0]

    def outside(columns: Array) -> Array:
        inner = probed.products @ (columns - frame.T @ (loadings @ columns))
        return inner - loadings.T @ (frame @ inner)

    span = np.random.default_rng(0).standard_normal((len(noise), min(_MOST_MISSED, len(noise))))
    for _ in range(8):
        span = np.linalg.qr(outside(span))[0]
    energies, turn = np.linalg.eigh(span.T @ outside(span))
    directions = (span @ turn).T
    floor = np.maximum(directions**2 @ noise, noise.mean())
    # The weakest of them shows how high noise reaches, where it is not independent.
    excess = (energies - np.maximum(floor * (np.sqrt(probed.count) + np.sqrt(len(noise))) ** 2, energies[0])) / count
    # Probes hold only part of the energy, and what is found must also stand clear of the sample's own noise.
    variances = np.maximum(excess, floor * noise_edge(sampled, len(noise)))
    return (directions * np.sqrt(variances)[:, None])[excess > _MATTERS * floor]


def mended(sample: Moments, frame: Array, products: Array, count: int, missing: Array, highest: Array) -> Moments:
    """The sample's moments, made exact along the subspace, and with what it missed."""
    loadings, gram = loadings_of(frame, products)
    rest = sample.products - frame.T @ (frame @ sample.products)
    rest -= (rest @ frame.T) @ frame
    whole = sample.count * (loadings.T @ gram @ loadings / count + missing.T @ missing)
    return replace(sample, products=rest + whole, highest=np.maximum(sample.highest, highest))
