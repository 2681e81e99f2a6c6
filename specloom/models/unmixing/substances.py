"""The default model: substances are counted and purified on a sample, beside all that is no substance."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.kernels.unmixing.detector import find_gain, fringe_scores
from specloom.kernels.unmixing.drift import find_drift
from specloom.kernels.unmixing.rare import presence
from specloom.kernels.unmixing.substances import find_substances, strongest
from specloom.kernels.unmixing.variation import shift_filter
from specloom.models.unmixing.mixture import Model, deviations_of
from specloom.models.unmixing.purifying import peaking_at_one, purified, whole_spectra
from specloom.models.unmixing.sampling import Drawn
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array
from specloom.tasks.unmix import Unmix


@dataclass(frozen=True)
class Asked:
    drawn: Drawn
    settings: Unmix
    shape: tuple[int, ...]
    clean_gap: bool
    fixed: Array | None  # (component, channel)


def count_substances(asked: Asked, _: None) -> BlockResult:
    """Rows that span the substances, and the patterns that are to be fitted beside them."""
    sample, space, wanted = asked.drawn.sample, asked.drawn.space, asked.settings.components
    gain = find_gain(sample, space)
    fringes, by_band = fringe_scores(gain, space), asked.settings.model != "phases"
    known = None if asked.fixed is None else asked.fixed @ space.basis.T
    found = find_substances(sample, space, fringes, None, asked.clean_gap, known, by_band)
    counted, is_plain = len(found.spectra), False
    if wanted != "auto" and counted > wanted:
        found = strongest(found, wanted, sample.scores - sample.background @ fringes, space)
    elif wanted != "auto" and counted < wanted and by_band:
        found = find_substances(sample, space, fringes, wanted, asked.clean_gap)
        is_plain = len(found.spectra) < wanted
    if known is None:
        found.spectra = np.linalg.qr(found.spectra.T)[0].T
    return {
        "spectra": found.spectra,
        "picks": np.reshape(found.picks, (-1, len(space.basis))),
        "patterns": found.patterns(space),
        "artefacts": found.artefacts,
        "gain": np.zeros(0) if gain is None else gain,
        "fringes": fringes,
        "counted": counted,
        "is_plain": is_plain,  # more components were asked for than there are substances
        "least_margin": min(found.margins[1:], default=np.inf),
        "next_margin": found.next_margin,
    }


def refine(shared: tuple[Asked, Model, BlockResult], _: None) -> BlockResult:
    """From the edges of the cone to the substances' own spectra, each scaled to peak at about 1 in the sample."""
    asked, model, counted = shared
    drawn, sample, space = asked.drawn, asked.drawn.sample, asked.drawn.space
    notes: BlockResult = {}
    if drawn.remainder**2 > 1e-8 * drawn.largest:  # otherwise the remainders are rounding, and say nothing
        model = replace(model, typical_remainder=drawn.remainder)
    if asked.fixed is None:
        model, notes = purified(peaking_at_one(model, drawn), drawn, asked.settings.matrix)
        model = peaking_at_one(model, drawn)
    model = replace(model, shifts=shift_filter(model.vertices, counted["artefacts"], space))

    amounts = model.without_fringes(sample) @ model.amounts
    shifts, levels = model.shift(sample, amounts.max(axis=0)), model.noise_levels(sample)
    weights = np.isfinite(shifts) * (amounts / amounts.max(axis=0) / levels[:, None]) ** 2 * sample.stands_for[:, None]
    step = float(np.median(np.diff(space.axis)))
    drift = find_drift(np.nan_to_num(shifts), weights, sample.place, asked.shape, 0.03 * step)
    notes |= {f"drift_{k}": profile for k, profile in enumerate(drift.profiles)}
    if asked.fixed is not None:
        return vars(model) | notes | {"spectra": asked.fixed}

    if asked.settings.model == "phases":
        model, parents = _split_phases(asked, model, shifts - drift.at(sample.place)[:, None], weights, step)
        notes |= {"parents": parents}
    if not asked.settings.sum_to_one:
        model = _with_rare(model, drawn)
    spectra, errors = whole_spectra(model, drawn)
    spectra = spectra / (1 + counted["gain"]) if len(counted["gain"]) else spectra
    return vars(model) | notes | errors | {"spectra": np.maximum(spectra, 0) if "rivals" in notes else spectra}


def _with_rare(model: Model, drawn: Drawn) -> Model:
    sample, pcs = drawn.sample, len(model.amounts)
    beside = sample.neighbour[:, :pcs] - sample.neighbour[:, pcs:] @ model.fringes
    amounts = model.without_fringes(sample) @ model.amounts
    rarity, deviations = presence(amounts, beside @ model.amounts, model.noise_levels(sample), sample.stands_for)
    return replace(model, rarity=rarity, deviations=np.where(rarity > 0, deviations, model.deviations))


def _split_phases(asked: Asked, model: Model, shifts: Array, weights: Array, step: float) -> tuple[Model, Array]:
    """Make two components of each substance whose own shift varies: one at each end of its range."""
    sample, space, count = asked.drawn.sample, asked.drawn.space, len(model.vertices)
    ends = np.zeros((count, 2))
    for k in np.flatnonzero(weights.any(axis=0)):
        strong = weights[:, k] > 0.2 * weights[:, k].max()
        ends[k] = np.quantile(shifts[strong, k], [0.02, 0.98])
    ranges = ends[:, 1] - ends[:, 0]
    clear = ranges > np.maximum(0.25 * step, 20 * deviations_of(model.shifts, space))
    most = count if asked.settings.components == "auto" else asked.settings.components - count
    split = [k for k in np.argsort(-ranges).tolist() if clear[k]][:most]
    upper = (model.shifts - ends[:, 0] * model.amounts)[:, split] / ranges[split]
    amounts = np.hstack([model.amounts, upper])
    amounts[:, split] -= upper
    scores, root = model.without_fringes(sample), np.sqrt(sample.stands_for)[:, None]
    vertices = np.linalg.lstsq(root * (scores @ amounts), root * scores)[0]
    parents = np.array([*range(count), *split])
    phases = replace(model, vertices=vertices, amounts=amounts, shifts=0 * amounts, rarity=np.zeros(len(parents)))
    return peaking_at_one(replace(phases, deviations=deviations_of(amounts, space)), asked.drawn), parents
