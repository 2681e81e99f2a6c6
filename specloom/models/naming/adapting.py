"""Finding, from a sample of the spectra, how the data's instrument differs from the library's."""

import numpy as np

from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array
from specloom.kernels.fingerprint.evidence import Bands, Verdicts
from specloom.kernels.fingerprint.instrument import Instrument, fit_instrument, rough_shift
from specloom.kernels.fingerprint.matching import Matches
from specloom.models.naming.identifying import pursuit, second_look
from specloom.models.naming.overlap import Overlap
from specloom.models.naming.references import Adaptation, References, make_references
from specloom.models.naming.settings import Fingerprint
from specloom.models.passes import Passes
from specloom.preprocessing.chain import Chain
from specloom.preprocessing.cleaned_cube import CleanedCube

_SAMPLE, _SAMPLED_BLOCKS = 96, 4  # spectra, and the blocks that they come from
_SHORTLIST = 300  # the entries most like the sample, to which the instrument is fitted


def shift_limit(settings: Fingerprint, axis: Array, units: str) -> float:
    """The largest error of calibration that is allowed for, in the units of the axis."""
    usual = min(15.0, float(np.ptp(axis)) / 30) if units == "1/cm" else float(np.ptp(axis)) / 150
    return max(3 * float(np.median(np.diff(axis))), usual) if settings.max_shift == "auto" else settings.max_shift


def draw_sample(cube: CleanedCube, passes: Passes) -> Array:
    places = np.unique(((np.arange(_SAMPLED_BLOCKS) + 0.5) * len(cube.grid) / _SAMPLED_BLOCKS).astype(int))
    blocks = [cube.grid[k] for k in places.tolist()]
    parts = passes.each("sample", "Adapting the library", _sample_block, (cube, _SAMPLE // len(blocks)), blocks)
    return np.vstack([part["spectra"] for part in parts])


def _sample_block(shared: tuple[CleanedCube, int], block: Block) -> dict[str, Array]:
    """Some spectra from the stronger half of a block, and its very strongest, since particles may be few."""
    cleaned, quota = shared[0].clean(block), shared[1]
    spectra = cleaned.spectra[cleaned.usable]
    order = np.argsort(-np.abs(spectra).sum(axis=1), kind="stable")[: max(len(spectra) // 2, quota)]
    places = np.linspace(0, 1, quota) ** 2 * (len(order) - 1) if len(order) > quota else np.arange(len(order))
    return {"spectra": spectra[order[np.unique(places.astype(int))]]}


def adapt(overlap: Overlap, chain: Chain, settings: Fingerprint, sample: Array, limit: float) -> Adaptation:
    axis = chain.axis[overlap.channels]
    plain = make_references(overlap, chain, Adaptation())
    sample, band_filter = plain.comparable(sample), plain.band_filter
    found = pursuit(plain, sample, settings)
    if not (found.unexplained > 0).any():
        return Adaptation(band_width=band_filter.width)
    sample, used = sample[np.isfinite(found.unexplained)], found.entry[found.entry >= 0]
    shift, votes = rough_shift(axis, sample, plain.bands, band_filter, limit)
    votes[used] += votes.max()
    overlap = overlap.only(np.sort(np.argsort(-votes, kind="stable")[:_SHORTLIST]))

    def matched(instrument: Instrument) -> tuple[References, Matches]:
        references = make_references(overlap, chain, Adaptation(instrument, band_filter.width))
        return references, pursuit(references, sample, settings)

    def examined(instrument: Instrument) -> tuple[Array, Bands, Verdicts]:
        references, found = matched(instrument)
        look = second_look(references, sample, found.entry, found.amount)
        return look.filtered, references.bands, look.verdicts

    instrument = fit_instrument(axis, examined, band_filter, Instrument(shift), limit)
    instrument = instrument if settings.adapt else Instrument(instrument.shift)
    misfits = np.nan_to_num(matched(instrument)[1].unexplained)
    return Adaptation(instrument, band_filter.width, float(np.median(misfits)))
