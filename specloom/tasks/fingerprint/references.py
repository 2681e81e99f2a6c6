"""A library made comparable with a cube: on its axis, with its baseline treatment, at its calibration."""

import difflib
from dataclasses import dataclass, replace

import numpy as np

from specloom.errors import InputError
from specloom.kernels.cleaning.projection import project_out
from specloom.kernels.fingerprint.matching import Matches, match_unit_entries
from specloom.runtime.preprocessing import CubePreprocessing, clean_block, subtract_fitted_baselines
from specloom.storage.arrays import Array
from specloom.storage.blocks import Block
from specloom.storage.checkpoints import BlockResult
from specloom.storage.formats.common.acquisition import Spectrum
from specloom.storage.library import Library
from specloom.tasks.fingerprint import Fingerprint

_FEWEST_CHANNELS = 24
_SAMPLE_FROM_EACH_BLOCK = 48


@dataclass(frozen=True)
class Overlap:
    """The entries that can be used, and the cube's channels that they all cover."""

    spectra: list[Spectrum]
    channels: slice
    warnings: list[str]

    @property
    def substances(self) -> tuple[list[str], Array]:
        """The distinct names, and which of them each entry has. Repeated names are variants of one substance."""
        numbers: dict[str, int] = {}
        owners = [numbers.setdefault(spectrum.name, len(numbers)) for spectrum in self.spectra]
        return list(numbers), np.array(owners)


@dataclass(frozen=True)
class References:
    entries: Array  # (entry, channel), of unit norm
    norms: Array
    channels: slice
    removed: Array | None  # the cube's smooth curves, cut to these channels
    unconverged: int  # entries whose baseline stopped at its iteration limit

    def comparable(self, cleaned: Array) -> Array:
        """Cleaned spectra of the cube, on these channels."""
        if cleaned.shape[1] == self.entries.shape[1]:
            return cleaned
        spectra = cleaned[:, self.channels].copy()
        if self.removed is not None:
            project_out(spectra, self.removed)
        return spectra

    def match(self, spectra: Array, settings: Fingerprint, watch: Array | None = None) -> Matches:
        return match_unit_entries(
            spectra, self.entries, self.norms, settings.max_components, settings.refine, True, watch
        )


def find_overlap(library: Library, axis: Array, units: str, watch: tuple[str, ...] = ()) -> Overlap:
    if library.units and units and library.units != units:
        raise InputError(
            f"the library {library.location} has its axis in {library.units}, and the data in {units}. "
            "read.raman_shift converts data in nm, and read.units mends a wrong label"
        )
    spans = np.array([(entry.axis[0], entry.axis[-1]) for entry in library.entries])
    slack = 1e-6 * np.ptp(axis)
    first, last = np.searchsorted(axis, spans[:, 0] - slack), np.searchsorted(axis, spans[:, 1] + slack)
    # One short entry must not cut the range of all the others.
    low, high = np.median(first), np.median(last)
    usable = (np.minimum(last, high) - np.maximum(first, low) >= 0.7 * (high - low)) & (last > first)
    channels = slice(int(first[usable].max()), int(last[usable].min())) if usable.any() else slice(0, 0)
    if channels.stop - channels.start < _FEWEST_CHANNELS:
        raise InputError(
            f"the library {library.location} covers {np.median(spans[:, 0]):g} to {np.median(spans[:, 1]):g}, and the "
            f"data {axis[0]:g} to {axis[-1]:g}: they overlap in fewer than {_FEWEST_CHANNELS} channels"
        )
    skipped = library.skipped + [
        f"{e.name}: it covers too little" for e, kept in zip(library.entries, usable) if not kept
    ]
    warnings = [f"{len(skipped)} items of the library were skipped. {'; '.join(skipped[:20])}."] if skipped else []
    if channels.stop - channels.start < 0.7 * len(axis):
        warnings.append(
            f"The library covers only {axis[channels][0]:g} to {axis[channels][-1]:g}, so names rest on that part."
        )
    overlap = Overlap([entry for entry, kept in zip(library.entries, usable) if kept], channels, warnings)
    names = overlap.substances[0]
    for name in watch:
        if name not in names:
            near = difflib.get_close_matches(name, names, 1, 0.4)
            raise InputError(
                f"fingerprint.watch: the library has no {name!r}" + "".join(f"; did you mean {n!r}?" for n in near)
            )
    return overlap


def make_references(
    spectra: list[Spectrum], channels: slice, preprocessing: CubePreprocessing, shift: float = 0.0
) -> References:
    """Resample and baseline-correct the entries. `shift` is how much higher the data have their bands."""
    axis, entries = preprocessing.axis[channels], np.empty((len(spectra), channels.stop - channels.start), np.float32)
    for row, spectrum in zip(entries, spectra):
        row[:] = _resample(spectrum, axis - shift)
    removed = None
    if preprocessing.removed is not None:
        _, strength, curves = np.linalg.svd(preprocessing.removed[:, channels], full_matrices=False)
        removed = curves[strength > 1e-6]
        project_out(entries, removed)
    unconverged = subtract_fitted_baselines(replace(preprocessing, axis=axis), entries, np.ones(len(entries), bool))
    norms = np.sqrt(np.einsum("ij,ij->i", entries, entries, dtype=float))
    entries /= np.where(norms > 0, norms, 1)[:, None]
    return References(entries, norms, channels, removed, unconverged)


def _resample(spectrum: Spectrum, axis: Array) -> Array:
    """Put an entry on `axis`. A much finer one is averaged over each channel, as the coarser instrument would."""
    own, values = spectrum.axis, spectrum.values.astype(float)
    if np.count_nonzero((own >= axis[0]) & (own <= axis[-1])) < 2 * len(axis):
        return np.interp(axis, own, values)
    half = np.minimum(np.gradient(axis), 2 * np.median(np.diff(axis))) / 2 + 1e-9 * np.ptp(axis)
    area = np.r_[0, np.cumsum(np.diff(own) * (values[1:] + values[:-1]) / 2)]
    left, right = np.clip(axis - half, own[0], own[-1]), np.clip(axis + half, own[0], own[-1])
    mean = (np.interp(right, own, area) - np.interp(left, own, area)) / np.maximum(right - left, 1e-300)
    return np.where(right > left, mean, np.interp(axis, own, values))


def sample_block(preprocessing: CubePreprocessing, block: Block) -> BlockResult:
    """A few spectra from the stronger half of a block."""
    cleaned = clean_block(preprocessing, block)
    spectra = cleaned.spectra[cleaned.usable]
    order = np.argsort(-np.abs(spectra).sum(axis=1), kind="stable")[: max(len(spectra) // 2, _SAMPLE_FROM_EACH_BLOCK)]
    return {"spectra": spectra[order[:: max(len(order) // _SAMPLE_FROM_EACH_BLOCK, 1)]]}


def find_shift(
    overlap: Overlap, preprocessing: CubePreprocessing, references: References, sample: Array, limit: float
) -> float:
    """The calibration shift, up to `limit`, under which the library explains the sample clearly best."""
    settings, sample = preprocessing.recipe.fingerprint, references.comparable(sample)
    if not len(sample):
        return 0.0
    # A slightly shifted spectrum still resembles its entry, so a large library can be cut to a short list.
    step = float(np.median(np.diff(preprocessing.axis)))
    nearest = np.argsort(-(sample @ references.entries.T), axis=1)[:, :8].ravel()
    used = references.match(sample, settings).entry.ravel()
    votes = np.bincount(np.r_[nearest, np.repeat(used[used >= 0], 4)], minlength=len(overlap.spectra))
    shortlist = [overlap.spectra[k] for k in np.argsort(-votes, kind="stable")[:300]]

    def misfit(shift: float) -> float:
        shifted = make_references(shortlist, overlap.channels, preprocessing, shift)
        return float(np.mean(shifted.match(sample, settings).residual ** 2))

    shifts = np.linspace(-limit, limit, 2 * int(np.clip(limit / step, 3, 8)) + 1)
    tried = {float(shift): misfit(shift) for shift in shifts}
    unshifted, gap = min(tried.items(), key=lambda item: abs(item[0]))[1], shifts[1] - shifts[0]
    for _ in range(3):
        best, gap = min(tried, key=tried.__getitem__), gap / 2
        tried |= {shift: misfit(shift) for shift in np.clip([best - gap, best + gap], -limit, limit).tolist()}
    best = min(tried, key=tried.__getitem__)
    return best if tried[best] < 0.95 * unshifted else 0.0
