"""From a sample to the forms that it holds, and to which of those are one substance."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.kinship import Kinship
from specloom.kernels.unmixing.orientations import (
    are_all_turned,
    grain_spectra,
    holds_turned,
    kinship_of_grains,
    kinship_of_purified,
)
from specloom.kernels.unmixing.sample import lacks_bands
from specloom.models.passes import Passes
from specloom.models.unmixing.counting import Count, Problem, count_orientations, count_substances, with_artefacts
from specloom.models.unmixing.hyperplanes import find_vertices
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.purifying import is_short_series, purified


@dataclass(frozen=True)
class Forms:
    count: Count
    mixture: Mixture
    settled: bool  # whether the cone did
    groups: Array  # (form,) the substance of each
    kinship: Kinship  # by which they were grouped
    matrix: int | None = None  # the form that is never absent, and was taken out of the others
    may_be_one: bool = False  # crystal. With nothing unlike it in the map, that is too unsure to act on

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
    if found.may_be_one and wanted == 1:
        return found.grouped(found.kinship, 1), 1
    if found.has_variants and wanted <= forms:
        return found.grouped(found.kinship, wanted), found.substances
    if wanted <= max(problem.sampled.subspace.above_noise, forms):
        asked = _cone(replace(problem, count=wanted), passes, "-asked")
        if len(asked.groups) == wanted:
            return passes.once("purify-asked", "Purifying the spectra", _purify, (problem, asked)), found.substances
    return apart, found.substances


def _unprompted(problem: Problem, passes: Passes) -> Forms:
    forms = _cone(problem, passes, "")
    if crystals := _crystals(problem, forms, passes):
        return passes.once("group", "Grouping the orientations", _group_grains, (problem, crystals))
    forms = passes.once("purify", "Purifying the spectra", _purify, (problem, forms))
    vertices = forms.mixture.vertices
    is_pattern = np.array([lacks_bands(row) for row in vertices @ problem.sampled.space.basis])
    if is_pattern.any() and not is_pattern.all():  # a ripple of the detector shows only once its substances are gone
        count = with_artefacts(forms.count, vertices[~is_pattern], vertices[is_pattern], problem.sampled.space)
        forms = _cone(problem, passes, "-artefacts", count)
        forms = passes.once("purify-artefacts", "Purifying the spectra", _purify, (problem, forms))
    if problem.form == "phases":
        return forms
    # Crystals in a matrix are seen only now.
    spectra = forms.mixture.vertices @ problem.sampled.space.basis
    may_be_one = not problem.sampled.geometry.is_series and are_all_turned(spectra)  # a reaction's are relatives too
    return replace(forms.grouped(kinship_of_purified(spectra)), may_be_one=may_be_one)


def _cone(problem: Problem, passes: Passes, attempt: str, count: Count | None = None) -> Forms:
    count = count or passes.once(f"count{attempt}", "Counting the substances", count_substances, problem)
    mixing, settled = find_vertices(problem.sampled, passes, span := count.mixture(problem.sampled), attempt)
    apart = Kinship.of(len(mixing))
    return Forms(count, span.mixed(mixing, problem.sampled.space), settled, apart.groups(), apart)


def _crystals(problem: Problem, forms: Forms, passes: Passes) -> Forms | None:
    """The forms of a finer count, if there are crystals among them that are turned in several ways."""
    sample, basis = problem.sampled.sample, problem.sampled.space.basis
    if problem.form != "substances" or is_short_series(sample):
        return None
    shared = problem.sampled, forms.count.gain
    count = passes.once("count-crystals", "Counting the orientations", count_orientations, shared)
    finer = _cone(problem, passes, "-crystals", count) if len(count.span) > len(forms.groups) else forms
    is_common = finer.mixture.with_rarity(sample).rarity == 0  # a speck is never measured without its host
    if not (is_common.any() and holds_turned(_grains(problem, finer.mixture)[is_common] @ basis)):
        return None
    return _cone(problem, passes, "-crystals", count) if finer is forms else finer


def _grains(problem: Problem, mixture: Mixture) -> Array:
    """Each form's scores, as they were measured."""
    sample = problem.sampled.sample
    signals = mixture.free_amounts(sample) * np.linalg.norm(mixture.vertices, axis=1)
    return grain_spectra(mixture.without_fringes(sample), mixture.beside(sample), signals, sample.stands_for)


def _group_grains(shared: tuple[Problem, Forms], _: None) -> Forms:
    problem, forms = shared
    sample, space, edges = problem.sampled.sample, problem.sampled.space, forms.mixture
    grains, is_speck = _grains(problem, edges), edges.with_rarity(sample).rarity > 0
    # The cone's edges may be differences of orientations, and purifying would push them further apart.
    mixture = edges.mixed(np.where(is_speck[:, None], np.eye(len(grains)), grains @ edges.amounts), space)
    forms = replace(forms, mixture=mixture).grouped(kinship_of_grains(grains @ space.basis, ~is_speck))
    return _purify((problem, forms), None, is_speck)


def _purify(shared: tuple[Problem, Forms], _: None, movable: Array | bool = True) -> Forms:
    problem, forms = shared
    sample, space = problem.sampled.sample, problem.sampled.space
    mixture, matrix = purified(forms.mixture, sample, space, problem.settings.matrix, movable)
    return replace(forms, mixture=mixture.peaking_at_one(sample), matrix=matrix)
