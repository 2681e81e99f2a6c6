"""Reasons to doubt an unmixing, each as a sentence that says what to try."""

import itertools

import numpy as np
from scipy.ndimage import gaussian_filter1d

from specloom.geometry.coordinates import Array
from specloom.geometry.geometry import place_words
from specloom.kernels.angles import unit_rows
from specloom.kernels.unmixing.sample import lone_spikes
from specloom.kernels.unmixing.variation import band_width
from specloom.models.subspace.doubts import FEWEST_TO_COUNT, too_few
from specloom.models.unmixing.counting import Problem
from specloom.models.unmixing.maps import MapTotals
from specloom.models.unmixing.resolving import Forms
from specloom.models.unmixing.solution import Solution
from specloom.models.unmixing.steadiness import Steadiness
from specloom.models.unmixing.whole_spectra import ExpectedErrors

UNSTEADY_DEGREES = 10.0  # two specimens of one substance differ by about as much
_UNSTEADY_IF_RARE = 30.0  # half of a speck is a pixel or two, whose spectrum moves about three times as far as it errs
_UNSURE_DEGREES = 11.0  # about one scene of measured spectra in ten is expected to err by more
_STRAY = 0.15  # the share of the background that varies on its own, from which it is foreign to the substances
_SPECTRA_EACH = 2.5  # for each substance. With fewer, about half of simulated series had one more than was found
_SAME = np.cos(np.radians(5))  # about the error of a sound spectrum
_WELL_BELOW = 0.25  # of a map's peak; a misplaced facet gives less
_DIP = 0.3  # of a spectrum's peak. Those of measured maps reach 0.12, and a filter's edge over 0.4
_LONE, _MANY = 0.8, 100  # the share of a map's energy in one spectrum; and the spectra among which that is odd
_CHIEF, _MOST_NAMED = 0.25, 10  # spikes are named from this share of the tallest, and so many fit in a sentence
_LEFT_BY_SHIFT, _GAIN_BY_SHIFT = 0.05, 0.3  # what a shifted copy leaves: of all, and of what an unshifted one does
_BROAD, _ONE_LINE = 1 / 25, 0.9  # a band's width, of the axis; and the share of the slopes' energy that it holds


def about_cone(settled: bool) -> list[str]:
    message = "The bounding hyperplanes did not settle, so the spectra may be mixtures. Try fewer --components."
    return [] if settled else [message]


def about_form(problem: Problem) -> list[str]:
    """For a setting that the linear model ignores, where only the data called for that model."""
    settings = problem.settings
    if problem.form == "linear" and settings.counts_substances and settings.matrix != "auto":
        return ["unmix.matrix is ignored, since these data were given the linear model. Set unmix.model = substances."]
    return []


def about_count(problem: Problem, forms: Forms, substances: int, missing: int) -> list[str]:
    """The data hold this many `substances`, and `missing` components that were asked for were not found."""
    wanted, directions = problem.settings.count, problem.sampled.subspace.above_noise
    if not wanted and not problem.sampled.has_noise and 1 < len(forms.groups) < directions:
        return [
            f"These spectra are mixtures of {directions} curves with no noise left, as after denoising by PCA, so "
            "noise and cosmic rays may pass for substances. Give the spectra as recorded, or --components."
        ]
    if not wanted and FEWEST_TO_COUNT <= (spectra := problem.sampled.usable) < _SPECTRA_EACH * substances:
        return [too_few(spectra)]
    if not wanted and forms.count.leaves_more:
        cure = f"Compare with --components {substances + 1}"
        return [f"A small part of the map holds faint signal that is in no component. {cure}."]
    if wanted and wanted < substances:
        return [f"{wanted} components were asked for, but the data hold {substances}. See the residual map."]
    if wanted and missing > 0 and wanted <= directions:  # or the reduction has warned
        return [
            f"{wanted} components were asked for, but the data hold {substances} substances, so the others are their "
            "variation or the detector. Leave out --components, or set unmix.model = phases."
        ]
    return []


def about_variants(problem: Problem, forms: Forms) -> list[str]:
    call, space = forms.kinship.close_call(), problem.sampled.space
    if problem.settings.count or problem.settings.variants == "components":
        return []
    if 0 < forms.as_crystals < forms.substances:
        return [
            "Components have the same bands at other heights, so they may be orientations of one crystal. If the "
            f"sample is crystalline, compare with --components {forms.as_crystals}."
        ]
    if forms.has_variants and forms.may_be_relatives:
        return [
            "Spectra that may be orientations of one crystal were counted as one substance. They may also be "
            "related substances, or mixtures in other proportions. Look at the variants, and compare with "
            "unmix.variants = components."
        ]
    if not call:
        return []
    other_count, concerned = call
    tallest = space.axis[(unit_rows(forms.mixture.vertices[concerned]).sum(axis=0) @ space.basis).argmax()]
    return [
        f"The spectra whose tallest band is near {tallest:,.4g} may be orientations of one crystal, or two substances "
        f"such as polymorphs. They were counted as {'one' if other_count > forms.substances else 'two'}. Look at the "
        f"variants, and compare with --components {other_count}."
    ]


def about_no_bands(above_noise: int) -> list[str]:
    message = "These spectra have no bands, only a ripple such as a detector's fringes. The component is no substance."
    return [message] if above_noise else []  # or else the reduction has said so


def about_drift(solution: Solution) -> list[str]:
    parents = solution.model.parents
    if solution.drift and parents is not None and len(set(parents)) < len(parents):
        return ["The instrument's axis drifts, and that is mixed into the phases. See unmix/axis_drift."]
    return []


def about_steadiness(steadiness: Steadiness, is_rare: Array | bool = False) -> list[str]:
    count, moves, (fewest, most) = len(steadiness.moves), steadiness.moves, sorted(steadiness.counts)
    # What one half alone adds, the whole has seen too, and found too faint.
    if fewest != count:
        if fewest < count < most:
            cause = "so there are too few to count in. Measure more spectra, or give --components"
        elif most > count:
            cause = f"so there may be one more substance. Compare with --components {count + 1}"
        else:
            cause = (
                f"so component {moves.argmax() + 1} rests on few spectra, or is no substance. Look at its map, and "
                f"compare with --components {count - 1}"
            )
        return [f"The two halves of the spectra give {fewest} and {most} components, and all give {count}, {cause}."]
    if len(unsteady := np.flatnonzero(moves > np.where(is_rare, _UNSTEADY_IF_RARE, UNSTEADY_DEGREES))):
        numbers, worst = ", ".join(map(str, unsteady + 1)), f"{moves[unsteady].max():.0f}°"
        which = f"components {numbers} by up to {worst}" if len(unsteady) > 1 else f"component {numbers} by {worst}"
        return [
            f"Half of the spectra turn the bands of {which}, so these data do not fix them. Measure more spectra, "
            "above all pure ones, or give references as unmix.spectra."
        ]
    return []


def about_components(solution: Solution, totals: MapTotals) -> list[str]:
    model, amounts, warnings = solution.model, totals.amounts, []
    unit, bands = unit_rows(solution.baseline_free), unit_rows(model.mixture.vertices @ model.subspace.basis)
    parents = np.arange(len(unit)) if model.parents is None else model.parents
    # Strain moves narrow bands. A continuum or a derivative looks like its neighbour's, shifted, as a matter of course.
    may_shift = model.parents is None and not (model.subspace.is_continuum or model.chain.is_signed)
    for first, second in itertools.combinations(range(len(unit)), 2):
        pair = f"Components {first + 1} and {second + 1}"
        if parents[first] == parents[second]:  # phases of one substance, as was asked
            continue
        if unit[first] @ unit[second] > _SAME:
            warnings.append(f"{pair} have nearly the same spectrum. Try fewer --components.")
        elif may_shift and _is_shifted_copy(bands[first], bands[second]):
            cure = "peaks.count, which follows large shifts" if solution.has_shifts else "unmix.model = substances"
            warnings.append(
                f"{pair} are one spectrum, shifted. That points to strain or to drift in the calibration, not to two "
                f"substances. Try {cure}."
            )
    negative = totals.lowest < -np.maximum(_WELL_BELOW * amounts.highest, 3 * model.mixture.deviations)
    if numbers := ", ".join(map(str, np.flatnonzero(negative) + 1)):
        falls = f"maps of components {numbers} fall" if negative.sum() > 1 else f"map of component {numbers} falls"
        warnings.append(
            f"The {falls} well below zero in places, so something there is not described. See the residual map."
        )
    lone = ~negative & (amounts.highest**2 > _LONE * np.diag(amounts.products)) & (amounts.count >= _MANY)
    warnings += [
        f"Component {k + 1} comes from a single spectrum, and may be an artefact. Look at that spectrum."
        for k in np.flatnonzero(lone)
    ]
    if solution.errors:  # which are known only where a spectrum was given a floor
        warnings += [
            f"The spectrum of component {k + 1} dips far below zero, which no substance's does. If that is at an end "
            "of the axis, it is fluorescence at a filter's edge. Leave that end out with --crop."
            for k in np.flatnonzero(model.spectra.min(axis=1) < -_DIP * model.spectra.max(axis=1))
        ]
    warnings += _about_spikes(bands[~lone], model.chain.axis)
    if totals.specks:
        warnings.append(
            f"{totals.specks:,} spectra hold signal that is in no component, as at {place_words(totals.last_speck)}. "
            "It may be a substance that is too rare for a map this large. Look at those spectra, or map that place "
            "alone."
        )
    if solution.steadiness and not warnings:  # or else the cause has been named
        warnings += about_steadiness(solution.steadiness, model.mixture.rarity > 0)
    return warnings + (_about_errors(solution.errors, model.mixture.rarity) if solution.errors else [])


def _about_spikes(bands: Array, axis: Array) -> list[str]:
    """For rows of unit norm, of which some may be turned by their spikes as far as an unsteady one is."""
    spikes = lone_spikes(bands)
    spikes = spikes[np.linalg.norm(spikes, axis=1) > np.sin(np.radians(UNSTEADY_DEGREES))]
    places = axis[(spikes > _CHIEF * spikes.max(axis=1, keepdims=True)).any(axis=0)][:_MOST_NAMED]
    message = (
        f"The components have spikes of one channel at {', '.join(f'{place:.6g}' for place in places)}. If those are "
        "faulty pixels or cosmic rays, they spoil the unmixing. Leave them out with crop.exclude."
    )
    return [message] if len(places) else []


def _about_errors(expected: ExpectedErrors, rarity: Array) -> list[str]:
    # A background that follows the concentrations is the substances' own glow. However it is shared out between
    # spectrum and baseline, nothing foreign enters a spectrum.
    floor = expected.smooth_part * (expected.stray_background > _STRAY)
    errors = np.hypot(floor, expected.noise)
    if np.sqrt(np.mean(errors**2)) <= _UNSURE_DEGREES:
        return []
    worst = int(errors.argmax())
    cause = "its broad part is hard to tell from the background. Compare with fewer baseline.splines"
    if rarity[worst] or expected.noise[worst] > floor[worst]:
        cause = "little of it was measured. Measure for longer where its map peaks"
    return [f"The spectrum of component {worst + 1} may be off by {errors[worst]:.0f}°, since {cause}."]


def _is_shifted_copy(first: Array, second: Array) -> bool:
    """Whether one spectrum is the other, shifted and perhaps broadened.

    Their slopes are compared, since unrelated broad bands are alike under any small shift.
    """
    first, second = sorted((first, second), key=band_width)
    width, channels = band_width(first), np.arange(len(first) - 1)

    def slopes(spectrum: Array, broadening: float = 0.0) -> Array:
        blur = np.hypot(max(0.1 * width, 0.7), broadening * width)
        return unit_rows(np.diff(gaussian_filter1d(spectrum[None], blur, mode="nearest")))[0]

    # One band is like any other of its width. So spectra of one line, or of broad bands, may be shifted only slightly.
    energy = slopes(first) ** 2
    is_plain = width > _BROAD * len(first) or energy[np.abs(channels - energy.argmax()) < 4 * width].sum() > _ONE_LINE
    shifts = np.linspace(-1, 1, 49) * max((0.5 if is_plain else 4) * width, 3)
    copies, other = [slopes(first, broadening) for broadening in (0, 0.3, 0.6)], slopes(second)
    left = 1 - max((np.interp(channels + shifts[:, None], channels, copy, 0, 0) @ other).max() for copy in copies)
    return bool(left < _LEFT_BY_SHIFT and left < _GAIN_BY_SHIFT * (1 - max(copy @ other for copy in copies)))
