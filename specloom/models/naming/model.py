"""A library adapted to one instrument, and the names that it gives to spectra."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.fingerprint.matching import Matches
from specloom.models.naming.adapting import adapt, draw_sample, shift_limit
from specloom.models.naming.identifying import Identified, candidates, identify
from specloom.models.naming.overlap import Overlap
from specloom.models.naming.references import Adaptation, References, make_references
from specloom.models.naming.settings import Fingerprint
from specloom.models.naming.statuses import MASKED, TENTATIVE
from specloom.models.passes import Passes
from specloom.models.saving import Model
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.preprocessing.cleaned_cube import CleanedCube

_WORTH_NAMING = 0.25  # a substance's signal over that of the strongest in a spectrum
_MOST_IN_A_NAME = 3


@dataclass(frozen=True)
class Description:
    name: str  # `A`, `A + B`, `A?` if tentative, or empty if unknown
    status: int
    has_foreign_bands: bool
    candidates: list[tuple[str, float]]  # labels of entries, and their scores


@dataclass(frozen=True)
class Naming(Model):
    kind = "namer"

    overlap: Overlap
    settings: Fingerprint
    adaptation: Adaptation

    @classmethod
    def fit(cls, cube: CleanedCube, overlap: Overlap, settings: Fingerprint, units: str, passes: Passes) -> Self:
        """Only the sample comes from `passes`, so that a large library need not travel for the fit."""
        sample, limit = draw_sample(cube, passes), shift_limit(settings, cube.chain.axis, units)
        return cls(cube.chain, overlap, settings, adapt(overlap, cube.chain, settings, sample, limit))

    @cached_property
    def references(self) -> References:
        return make_references(self.overlap, self.chain, self.adaptation)

    def apply(self, values: Array) -> Identified:
        """Name a block (..., channel) of single precision, which is overwritten."""
        return identify_block(self.references, self.chain.clean(values), self.settings)[1]

    def describe(self, spectra: Array) -> list[Description]:
        """For a few spectra that `references.comparable` gave."""
        references, overlap = self.references, self.overlap
        named = identify(references, spectra, self.settings)
        return [
            Description(
                self._name(named, k),
                int(named.status[k]),
                bool(named.has_foreign_bands[k]),
                [(overlap.label(entry), float(score)) for entry, score in zip(ranked, scores) if entry >= 0],
            )
            for k, (ranked, scores) in enumerate(zip(*candidates(references, spectra, named.found)))
        ]

    def _name(self, named: Identified, row: int) -> str:
        found, status = named.found, named.status[row]
        if status > TENTATIVE:
            return ""
        signal: dict[str, float] = {}
        for entry, amount in zip(found.entry[row], found.amount[row]):
            if entry >= 0:
                substance = self.overlap.entries[entry].substance
                signal[substance] = signal.get(substance, 0) + amount * self.references.norms[entry]
        if signal:  # the name comes first, although broad fouling may give more signal
            signal[self.overlap.entries[named.best[row]].substance] = np.nextafter(max(signal.values()), np.inf)
        least = _WORTH_NAMING * max(signal.values(), default=0)
        main = [name for name in sorted(signal, key=lambda name: -signal[name]) if signal[name] >= least]
        return " + ".join(main[:_MOST_IN_A_NAME]) + "?" * bool(status == TENTATIVE)

    def library_warnings(self) -> list[str]:
        return self.overlap.warnings + self.chain.unconverged_warnings(self.references.unconverged, "library entries")

    def shift_warnings(self, units: str) -> list[str]:
        shift = self.adaptation.instrument.shift
        if shift and abs(shift) > 0.97 * shift_limit(self.settings, self.chain.axis, units):
            return [f"The calibration shift ({shift:.3g}) is at its limit. Raise fingerprint.max_shift."]
        return []


def identify_block(
    references: References, cleaned: CleanedBlock, settings: Fingerprint, watch: Array | None = None
) -> tuple[Array, Identified]:
    """The block's spectra as they were compared, and their matches."""
    spectra = references.comparable(cleaned.spectra)
    named = identify(references, spectra, settings, watch)
    named.status[~cleaned.usable] = MASKED
    return spectra, named


def fractions_of(found: Matches) -> Array:
    total = found.amount.sum(axis=1, keepdims=True)
    return found.amount / np.where(total > 0, total, 1)
