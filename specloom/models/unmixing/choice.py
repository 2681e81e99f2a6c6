"""Which form of the model suits the data, and what subspace it needs."""

from dataclasses import replace

from specloom.models.subspace.request import Request, wide_request
from specloom.models.subspace.settings import Reduce
from specloom.models.unmixing.model import Form
from specloom.models.unmixing.settings import Unmix
from specloom.models.unmixing.supplied import FixedSpectra, KnownSpectra
from specloom.preprocessing.chain import Chain

# Under uneven fluorescence, the shot noise of the brighter spectra would add many directions above the noise.
_NOISY_UNDER_FLUORESCENCE = 1.25


def choose_form(settings: Unmix, fixed: FixedSpectra | None, is_continuum: bool) -> Form:
    if not settings.counts_substances:
        return "linear"
    if settings.model != "auto":
        return settings.model
    if fixed and fixed.form:  # under another form, the same spectra would mean something else
        return fixed.form
    return "linear" if is_continuum else "substances"  # the shifts of a broad spectrum resemble other substances


def subspace_request(
    reduce: Reduce, settings: Unmix, chain: Chain, fixed: FixedSpectra | None = None, known: KnownSpectra | None = None
) -> Request:
    if settings.method == "none" and reduce.keep_all:
        return wide_request(reduce)
    request = Request(reduce, settings.count)
    if settings.method == "mcr":
        if known:
            return replace(request, variation="keep", spectra=known.spectra)
        return replace(request, variation="keep unless a continuum")
    if chain.is_signed:  # what tells a substance from its variation is that its bands point up
        pass
    elif choose_form(settings, fixed, is_continuum=True) != "linear":
        request = replace(request, variation="keep")
    elif choose_form(settings, fixed, is_continuum=False) != "linear":
        request = replace(request, variation="keep unless a continuum")
    if settings.counts_substances and chain.removes_background:
        request = replace(request, noisy_from=_NOISY_UNDER_FLUORESCENCE)
    if fixed:
        return replace(request, spectra=fixed.fitted, spectra_are_all=True)
    return replace(request, may_sample=settings.counts_substances and reduce.method == "pca")
