"""Finding, from a sample of the spectra, how the data's instrument differs from the library's."""

import numpy as np

from specloom.geometry.blocks import Block
from specloom.kernels.fingerprint.evidence import Bands, Verdicts
from specloom.kernels.fingerprint.instrument import Instrument, fit_instrument, rough_shift
from specloom.kernels.fingerprint.matching import Matches
from specloom.models.naming.identifying import pursuit, second_look
from specloom.models.naming.overlap import Overlap
from specloom.models.naming.references import Adaptation, References, make_references
from specloom.preprocessing.chain import CubePreprocessing, Preprocessing, clean_block
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array

_SAMPLE, _SHORTLIST = 96, 300


def shift_limit(preprocessing: Preprocessing, units: str) -> float:
    limit, axis = preprocessing.recipe.fingerprint.max_shift, preprocessing.axis
    usual = min(15.0, float(np.ptp(axis)) / 30) if units == "1/cm" else float(np.ptp(axis)) / 150
    return max(3 * float(np.median(np.diff(axis))), usual) if limit == "auto" else limit


def sample_block(shared: tuple[CubePreprocessing, int], block: Block) -> BlockResult:
    """Some spectra from the stronger half of a block, and its very strongest, since particles may be few."""
    cleaned, quota = clean_block(shared[0], block), _SAMPLE // shared[1]
    spectra = cleaned.spectra[cleaned.usable]
    order = np.argsort(-np.abs(spectra).sum(axis=1), kind="stable")[: max(len(spectra) // 2, quota)]
    places = np.linspace(0, 1, quota) ** 2 * (len(order) - 1) if len(order) > quota else np.arange(len(order))
    return {"spectra": spectra[order[np.unique(places.astype(int))]]}


def adapt(overlap: Overlap, preprocessing: Preprocessing, sample: Array, limit: float) -> Adaptation:
    settings, axis = preprocessing.recipe.fingerprint, preprocessing.axis[overlap.channels]
    plain = make_references(overlap, preprocessing, Adaptation())
    sample, band_filter = plain.comparable(sample), plain.band_filter
    found = pursuit(plain, sample, settings)
    if not (found.unexplained > 0).any():
        return Adaptation(band_width=band_filter.width)
    sample, used = sample[np.isfinite(found.unexplained)], found.entry[found.entry >= 0]
    shift, votes = rough_shift(axis, sample, plain.bands, band_filter, limit)
    votes[used] += votes.max()
    overlap = overlap.only(np.sort(np.argsort(-votes, kind="stable")[:_SHORTLIST]))

    def matched(instrument: Instrument) -> tuple[References, Matches]:
        references = make_references(overlap, preprocessing, Adaptation(instrument, band_filter.width))
        return references, pursuit(references, sample, settings)

    def examined(instrument: Instrument) -> tuple[Array, Bands, Verdicts]:
        references, found = matched(instrument)
        verdicts, _, filtered = second_look(references, sample, found.entry, found.amount)
        return filtered, references.bands, verdicts

    instrument = fit_instrument(axis, examined, band_filter, Instrument(shift), limit)
    instrument = instrument if settings.adapt else Instrument(instrument.shift)
    misfits = np.nan_to_num(matched(instrument)[1].unexplained)
    return Adaptation(instrument, band_filter.width, float(np.median(misfits)))
