"""From a sample to the forms that it holds, and to which of those are one substance."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.orientations import (
    ALIKE_AMONG_CRYSTALS,
    UNLIKE,
    are_turned,
    grain_spectra,
    group_forms,
    likeness,
    likeness_of_pure,
)
from specloom.kernels.unmixing.sample import lacks_bands
from specloom.models.passes import Passes
from specloom.models.unmixing.counting import Count, Problem, count_substances, with_artefacts
from specloom.models.unmixing.hyperplanes import find_vertices
from specloom.models.unmixing.mixture import Mixture, least_squares
from specloom.models.unmixing.purifying import is_short_series, peaking_at_one, purified, with_rarity


@dataclass(frozen=True)
class Forms:
    count: Count
    mixture: Mixture
    settled: bool  # whether the cone did
    groups: Array  # (form,) the substance of each
    likeness: Array | None = None  # (form, form), if some are a crystal's
    matrix: int | None = None  # the form that is never absent, and was taken out of the others

    @property
    def substances(self) -> int:
        return int(self.groups.max()) + 1


def resolve(problem: Problem, passes: Passes) -> tuple[Forms, int]:
    """Also the number of substances that the data hold. There are fewer forms than were asked for if no more exist."""
    if problem.fixed:
        fixed = _cone(replace(problem, of_crystals=problem.fixed.of_crystals), passes, "")
        return fixed, fixed.substances
    found, wanted = _unprompted(problem, passes), problem.settings.count
    forms = len(found.groups)
    if problem.settings.variants == "components":
        found = replace(found, groups=np.arange(forms))
    if wanted in (None, found.substances) or (problem.form == "phases" and wanted > forms):
        return found, found.substances
    if found.likeness is not None and wanted <= forms:
        return replace(found, groups=group_forms(found.likeness, wanted)), found.substances
    if wanted <= max(problem.sampled.subspace.above_noise, forms):
        asked = _cone(replace(problem, count=wanted), passes, "-asked")
        if len(asked.groups) == wanted:
            return passes.once("purify-asked", "Purifying the spectra", _purify, (problem, asked)), found.substances
    return replace(found, groups=np.arange(forms)), found.substances


def _unprompted(problem: Problem, passes: Passes) -> Forms:
    forms = _cone(problem, passes, "")
    if problem.form == "substances" and _holds_grains(problem, forms.mixture):
        crystals = _cone(replace(problem, of_crystals=True), passes, "-crystals")
        return passes.once("group", "Grouping the orientations", _group_grains, (problem, crystals))
    forms = passes.once("purify", "Purifying the spectra", _purify, (problem, forms))
    vertices = forms.mixture.vertices
    is_pattern = np.array([lacks_bands(row) for row in vertices @ problem.sampled.space.basis])
    if is_pattern.any() and not is_pattern.all():  # a ripple of the detector shows only once its substances are gone
        count = with_artefacts(forms.count, vertices[~is_pattern], vertices[is_pattern], problem.sampled.space)
        forms = _cone(problem, passes, "-artefacts", count)
        forms = passes.once("purify-artefacts", "Purifying the spectra", _purify, (problem, forms))
    if problem.form == "substances":  # crystals in a matrix, or smaller than a pixel, are seen only now
        table = likeness_of_pure(forms.mixture.vertices @ problem.sampled.space.basis)
        if (groups := group_forms(table)).max() < len(groups) - 1:
            return replace(forms, groups=groups, likeness=table)
    return forms


def _cone(problem: Problem, passes: Passes, attempt: str, count: Count | None = None) -> Forms:
    sampled, space = problem.sampled, problem.sampled.space
    count = count or passes.once(f"count{attempt}", "Counting the substances", count_substances, problem)
    mixture, settled = least_squares(count.span, space, count.patterns, count.fringes), True
    if not problem.fixed:
        guess = count.purest if len(count.purest) == len(count.span) else None
        mixing, settled = find_vertices(sampled, passes, mixture, guess, attempt)
        mixture = mixture.mixed(mixing, space)
    if sampled.typical_remainder**2 > 1e-8 * sampled.subspace.eigenvalues[0]:  # or else the remainders are rounding
        mixture = replace(mixture, typical_remainder=sampled.typical_remainder)
    return Forms(count, mixture, settled, np.arange(len(count.span)))


def _holds_grains(problem: Problem, mixture: Mixture) -> bool:
    """Whether there are crystals that are turned in several ways."""
    if is_short_series(problem.sampled.sample):
        return False
    grains, table = _grains(problem, mixture)
    return are_turned(grains, group_forms(table))


def _grains(problem: Problem, mixture: Mixture) -> tuple[Array, Array]:
    """Each form's spectrum as measured, and their likeness."""
    sample, space = problem.sampled.sample, problem.sampled.space
    signals = mixture.free_amounts(sample) * np.linalg.norm(mixture.vertices, axis=1)
    scores = grain_spectra(mixture.without_fringes(sample), mixture.beside(sample), signals, sample.stands_for)
    common = with_rarity(mixture, sample).rarity == 0  # a speck is never measured without its host
    return scores @ space.basis, np.where(np.outer(common, common), likeness(scores @ space.basis), UNLIKE)


def _group_grains(shared: tuple[Problem, Forms], _: None) -> Forms:
    problem, forms = shared
    table = _grains(problem, forms.mixture)[1]
    forms = replace(forms, groups=group_forms(table, least=ALIKE_AMONG_CRYSTALS), likeness=table)
    # Purifying would only push the orientations apart, so it moves nothing but specks.
    return _purify((problem, forms), None, with_rarity(forms.mixture, problem.sampled.sample).rarity > 0)


def _purify(shared: tuple[Problem, Forms], _: None, movable: Array | None = None) -> Forms:
    problem, forms = shared
    sample, space = problem.sampled.sample, problem.sampled.space
    mixture, matrix = purified(forms.mixture, sample, space, problem.settings.matrix, movable)
    return replace(forms, mixture=peaking_at_one(mixture, sample), matrix=matrix)
