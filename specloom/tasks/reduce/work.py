"""The subspace that holds the signal, from the second moments of a sample or of the whole cube."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.kernels.subspace import reduction
from specloom.kernels.subspace.rank import Rank
from specloom.kernels.unmixing.variation import is_continuum
from specloom.models.subspace.doubts import warnings_of
from specloom.models.subspace.moments import Sum, Summed, block_moments, sum_of
from specloom.preprocessing.chain import nothing_usable
from specloom.runtime.job import Job, Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, numbered

MOST_CHANNELS = 8192  # the moments take 8 bytes for each pair of channels
SAMPLED = "sampled-subspace"  # the step that finds it
_FEWEST_BLOCKS, _FEWEST_SPECTRA = 8, 30  # in a sample; the spectra are for each channel
_MOST_FROM_SAMPLE = 24  # directions
_INPUTS = ("spectra", "spectra are linear", "known")


def check(plan: Plan) -> None:
    channels, wanted = len(plan.axis), plan.recipe.unmix.components
    if channels > MOST_CHANNELS:
        raise InputError(
            f"{plan.cube.location} has {channels} channels; set crop.range to keep {MOST_CHANNELS} at most"
        )
    free = channels - (0 if plan.preprocessing.removed is None else len(plan.preprocessing.removed))
    if wanted != "auto" and wanted > min(free, plan.cube.count):
        raise InputError(
            f"unmix.components is {wanted}, but {plan.cube.count} spectra of {channels} channels "
            f"can hold {min(free, plan.cube.count)} at most"
        )


def run(job: Job) -> Outcome:
    if blocks := sampled_blocks(job.plan):
        found = find_subspace(job, blocks)
        # A sample cannot rank many weak directions, nor the few that a linear model keeps.
        if "basis" in found and found["is_wide"] and 0 < len(found["basis"]) <= _MOST_FROM_SAMPLE:
            outcome = write_subspace(job, found)
            return replace(outcome, summary=outcome.summary | {"checked": False})
    return write_subspace(job, find_subspace(job, ()))


def sampled_blocks(plan: Plan) -> Sequence[int]:
    """A few blocks, spread evenly over a large cube. None if all are to be read."""
    grid, recipe = plan.preprocessing.grid, plan.recipe
    if not (recipe.unmix.counts_substances and recipe.reduce.method == "pca") or "spectra" in plan.inputs:
        return ()
    count = max(
        _FEWEST_BLOCKS, len(grid) // 16, math.ceil(_FEWEST_SPECTRA * len(plan.axis) / math.prod(grid.block_shape))
    )
    if 4 * count > len(grid):
        return ()
    # Even steps down the map, and golden ones across it.
    shares = np.c_[(np.arange(count) + 0.5) / count, (0.3 + 0.618034 * np.arange(count)) % 1][:, : len(grid.shape)]
    places = (shares * grid.shape // grid.block_shape).astype(int)
    return list(np.unique(np.ravel_multi_index(tuple(places.T), grid.counts)).tolist())


def sum_blocks(job: Job, blocks: Sequence[int]) -> Sum:
    grid = job.plan.preprocessing.grid
    whole = Sum(partial(block_moments, job.plan.preprocessing), blocks or range(len(grid)))
    return sum_of(job, "sample" if blocks else "moments", "Summing the spectra", whole, math.prod(grid.block_shape))


def find_subspace(job: Job, blocks: Sequence[int]) -> BlockResult:
    """From a sample of `blocks`, or from all if there are none."""
    step, function = (SAMPLED, _from_sample) if blocks else ("subspace", _from_all)
    return job.once(step, "Finding the components", function, (lean(job.plan), sum_blocks(job, blocks)))


def lean(plan: Plan) -> Plan:
    return replace(plan, inputs={name: value for name, value in plan.inputs.items() if name in _INPUTS})


def write_subspace(job: Job, found: BlockResult, refined: Array | None = None) -> Outcome:
    plan, kept, rank = job.plan, len(found["basis"]), Rank(*found["rank"].tolist())
    group = job.group(plan.spectral | numbered(pc=kept, order=len(found["eigenvalues"])), is_new=refined is None)
    group.write("basis", found["basis"] if refined is None else refined)
    if refined is not None:
        group.write("projection", found["basis"])
    group.write("eigenvalues", found["eigenvalues"], long_name="mean squared score")
    group.write("weights", found["weights"], long_name="weight of each channel in every fit")
    group.write("noise", found["noise"], long_name="noise variance of the weighted spectra")
    summary = {
        "components": kept,
        "above_noise": rank.significant,
        "misfit": float(found["misfit"]),
        "clean_gap": not rank.doubtful,
        "leading": min(rank.chosen, kept) if found["is_wide"] else kept,
        "is_wide": bool(found["is_wide"]),
    } | ({"sampled": int(found["sampled"])} if "sampled" in found else {})
    return Outcome(
        summary, warnings_of(plan, kept, rank, found), {} if found["is_wide"] else {"unmix.components": kept}
    )


def _from_all(shared: tuple[Plan, Sum], _: None) -> BlockResult:
    return subspace_of(shared[0], shared[1]())


def _from_sample(shared: tuple[Plan, Sum], _: None) -> BlockResult:
    """Nothing if too much of the sample is masked, or shows no signal."""
    plan, total = shared[0], shared[1]()
    if total.moments.count < _FEWEST_SPECTRA * len(plan.axis) / 2 or not np.trace(total.moments.products) > 0:
        return {}
    found = subspace_of(plan, total)
    return found | {"sampled": total.moments.count} if Rank(*found["rank"]).significant else {}


def subspace_of(plan: Plan, total: Summed) -> BlockResult:
    moments, recipe, removed = total.moments, plan.recipe, plan.preprocessing.removed
    if moments.count == 0:
        raise nothing_usable(plan.preprocessing, total.gaps)
    if not np.trace(moments.products) > 0:
        raise InputError(f"nothing is left of {plan.cube.location} after baseline removal. Try baseline.method = none")
    wanted = None if recipe.unmix.components == "auto" else recipe.unmix.components
    fixed = plan.inputs.get("spectra", plan.inputs.get("known"))
    if wanted and wanted > moments.count and "spectra" not in plan.inputs:
        raise InputError(f"unmix.components is {wanted}, but only {moments.count} spectra are usable")

    def found_as(wide: bool) -> reduction.Subspace:
        if fixed is not None:
            others = (wanted or len(fixed)) - len(fixed)
            return reduction.spanned_by(moments, fixed, removed, others if wide else None)
        if wide:
            return reduction.widest(recipe.reduce.method, moments, wanted, removed, recipe.reduce.energy)
        if recipe.reduce.method == "dft":
            return reduction.dft(moments, wanted, removed, recipe.reduce.energy)
        return getattr(reduction, recipe.reduce.method)(moments, wanted, removed)

    is_wide = recipe.unmix.counts_substances or recipe.unmix.method == "mcr"
    subspace = found_as(is_wide)
    background = None if removed is None else np.sqrt(moments.background / np.trace(moments.products))
    continuum = subspace.rank.significant > 0 and is_continuum(subspace.basis, background)
    if (
        is_wide
        and (continuum or plan.inputs.get("spectra are linear"))
        and recipe.unmix.model == "auto"
        and "known" not in plan.inputs
    ):
        is_wide, subspace = False, found_as(False)
    # The later half of a wide subspace is mostly variation.
    components = wanted or (-(-subspace.rank.chosen // 2) if is_wide else subspace.rank.chosen)
    faintest = subspace.eigenvalues[: min(len(subspace.basis), components)][-1]
    return vars(subspace) | {
        "background_ratio": moments.background / moments.count / max(faintest, 1e-300),
        "rank": np.array(list(asdict(subspace.rank).values())),
        "is_wide": is_wide,
        "is_continuum": continuum,
    }
