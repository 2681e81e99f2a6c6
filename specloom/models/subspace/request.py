"""What the user of a subspace needs it to hold."""

from dataclasses import dataclass
from typing import Literal

from specloom.geometry.coordinates import Array
from specloom.models.subspace.settings import Reduce


@dataclass(frozen=True)
class Request:
    settings: Reduce
    components: int | None = None
    # Whether to keep every direction above the noise, such as those of shifts, and not only one for each component.
    # A continuum is a set of broad spectra, such as reflectances.
    variation: Literal["keep", "keep unless a continuum", "drop"] = "drop"
    spectra: Array | None = None  # (spectrum, channel), which the subspace must span
    spectra_are_all: bool = False  # whether the data should hold nothing but those
    may_sample: bool = False  # whether a sample of a large cube may give the subspace
    thinning: int = 1  # that sample takes one in so many of its blocks' spectra
    noisy_from: float = 2.5  # a spectrum whose noise is over this many times the usual is weighted down

    def keeps_variation(self, is_continuum: bool) -> bool:
        return self.variation == "keep" or (self.variation != "drop" and not is_continuum)


def wide_request(settings: Reduce) -> Request:
    """For all that stands above the noise.

    A thin sample misses only directions weaker than the noise, which would bring a spectrum more noise than signal.
    """
    return Request(settings, variation="keep", may_sample=settings.method == "pca", thinning=4)
