"""From a sample to the forms that it holds, and to which of those are one substance."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.kinship import Kinship
from specloom.kernels.unmixing.orientations import are_most_turned, evidence_of_turning, kinship_of_purified
from specloom.kernels.unmixing.sample import lacks_bands
from specloom.models.passes import Passes
from specloom.models.unmixing.counting import Count, Problem, count_orientations, count_substances, with_artefacts
from specloom.models.unmixing.crystals import Crystals
from specloom.models.unmixing.hyperplanes import find_vertices
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.purifying import is_short_series, purified

_CLEAR = 1.5  # turning. Sets of related biomolecules reach 1.4, and nine rocks in ten have more
_STILL_RELATED = 0.55  # on average. Grains of other substances in a matrix stay below it once they have lost that


@dataclass(frozen=True)
class Forms:
    count: Count
    mixture: Mixture
    settled: bool  # whether the cone did
    groups: Array  # (form,) the substance of each
    kinship: Kinship  # by which they were grouped
    matrix: int | None = None  # the form that is never absent, and was taken out of the others
    relatedness: float = 0.0  # of the forms to each other, once purified
    as_crystals: int = 0  # the substances that there are if the forms are orientations, where that is unsure
    may_be_relatives: bool = False  # whether they were taken for orientations on signs that other forms can give too

    @property
    def substances(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def has_variants(self) -> bool:
        return self.substances < len(self.groups)

    def grouped(self, kinship: Kinship, count: int | None = None) -> "Forms":
        return replace(self, groups=kinship.groups(count), kinship=kinship)


def resolve(problem: Problem, passes: Passes) -> tuple[Forms, int]:
    """Also the number of substances that the data hold. There are fewer forms than were asked for if no more exist."""
    found, wanted = _unprompted(problem, passes), problem.settings.count
    forms = len(found.groups)
    apart = replace(found, groups=np.arange(forms))
    found = apart if problem.settings.variants == "components" else found
    if wanted in (None, found.substances) or (problem.form == "phases" and wanted > forms):
        return found, found.substances
    if found.has_variants and wanted <= forms:
        return found.grouped(found.kinship, wanted), found.substances
    if wanted <= max(problem.sampled.subspace.above_noise, forms):
        asked = _cone(replace(problem, count=wanted), passes, "-asked")
        if len(asked.groups) == wanted:
            return _purified(problem, asked, passes, "-asked"), found.substances
    return apart, found.substances


def _unprompted(problem: Problem, passes: Passes) -> Forms:
    """Forms are orientations if they are turned, lie in grains, and owe their likeness to no matrix.

    An unlike form beside them shows the last. Failing that, they must stay alike when they are purified. So must
    those of a series, which shows no grains.
    """
    forms, is_series = _cone(problem, passes, ""), problem.sampled.geometry.is_series
    finer, crystals = _crystals(problem, forms, passes)
    if is_series or not (crystals and crystals.in_grains and crystals.beside_unlike):
        forms = _as_mixtures(problem, forms, passes)
        if not (crystals and _stay_alike(forms, problem)):
            return forms
        is_clear = crystals.beside_unlike if is_series else crystals.in_grains and crystals.turning > _CLEAR
        if not (is_clear or problem.settings.count == crystals.substances):
            return replace(forms, as_crystals=crystals.substances)
    forms = replace(finer, mixture=crystals.mixture, may_be_relatives=is_series or crystals.turning <= _CLEAR)
    return _purified(problem, forms.grouped(crystals.kinship), passes, "-specks", crystals.is_speck)


def _stay_alike(forms: Forms, problem: Problem) -> bool:
    """Once they are purified."""
    spectra = forms.mixture.vertices @ problem.sampled.space.basis
    if problem.sampled.geometry.is_series:
        return evidence_of_turning(spectra)[1] >= 1
    return forms.relatedness > _STILL_RELATED or are_most_turned(spectra)


def _as_mixtures(problem: Problem, forms: Forms, passes: Passes) -> Forms:
    forms, space = _purified(problem, forms, passes, ""), problem.sampled.space
    vertices = forms.mixture.vertices
    is_pattern = np.array([lacks_bands(row) for row in vertices @ space.basis])
    if is_pattern.any() and not is_pattern.all():  # a ripple of the detector shows only once its substances are gone
        count = with_artefacts(forms.count, vertices[~is_pattern], vertices[is_pattern], space)
        forms = _purified(problem, _cone(problem, passes, "-artefacts", count), passes, "-artefacts")
    if problem.form == "phases":
        return forms
    return forms.grouped(kinship_of_purified(forms.mixture.vertices @ space.basis))  # crystals in a matrix show now


def _cone(problem: Problem, passes: Passes, attempt: str, count: Count | None = None) -> Forms:
    count = count or passes.once(f"count{attempt}", "Counting the substances", count_substances, problem)
    mixing, settled = find_vertices(problem.sampled, passes, span := count.mixture(problem.sampled), attempt)
    apart = Kinship.of(len(mixing))
    return Forms(count, span.mixed(mixing, problem.sampled.space), settled, apart.groups(), apart)


def _crystals(problem: Problem, forms: Forms, passes: Passes) -> tuple[Forms, Crystals | None]:
    """The forms of a finer count, and the signs of crystals among them."""
    if problem.form != "substances" or is_short_series(problem.sampled.sample):
        return forms, None
    count = passes.once("count-crystals", "Counting the orientations", count_orientations, problem)
    # A cone with no more edges than the first is fitted only if that shows a need.
    if len(count.span) <= len(forms.groups) and not Crystals.among(forms.mixture, problem.sampled):
        return forms, None
    finer = _cone(problem, passes, "-crystals", count)
    return finer, Crystals.among(finer.mixture, problem.sampled)


def _purified(problem: Problem, forms: Forms, passes: Passes, attempt: str, movable: Array | bool = True) -> Forms:
    return passes.once(f"purify{attempt}", "Purifying the spectra", _purify, (problem, forms, movable))


def _purify(shared: tuple[Problem, Forms, Array | bool], _: None) -> Forms:
    problem, forms, movable = shared
    sample, space = problem.sampled.sample, problem.sampled.space
    pure = purified(forms.mixture, sample, space, problem.settings.matrix, movable)
    return replace(forms, mixture=pure.mixture.peaking_at_one(sample), matrix=pure.matrix, relatedness=pure.relatedness)
