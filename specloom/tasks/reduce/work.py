"""The first read of the cube: second moments, and from them the subspace that holds the signal."""

import functools
from dataclasses import asdict, replace

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.kernels.subspace import reduction
from specloom.kernels.subspace.moments import Moments, downweight_noisy_spectra, second_moments
from specloom.kernels.subspace.rank import Rank
from specloom.kernels.unmixing.variation import is_continuum
from specloom.runtime.job import Job, Plan, damaged_checkpoint
from specloom.runtime.preprocessing import CubePreprocessing, clean_block, nothing_usable
from specloom.storage.arrays import numbered
from specloom.storage.checkpoints import BlockResult, Checkpoints

MOST_CHANNELS = 8192  # the moments take 8 bytes for each pair of channels
_FAN_IN = 32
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
    plan, blocks = job.plan, len(job.plan.preprocessing.grid)
    # The moments are nearly as large as a block, so one entry covers several.
    batches = _batches(blocks, min(max(blocks // 16, 1), 8))
    job.store_each("moments-0", "Finding the components", _sum_blocks, plan.preprocessing, batches)
    level, count = 0, len(batches)
    while count > _FAN_IN:
        batches = _batches(count, _FAN_IN)
        job.store_each(f"moments-{level + 1}", "Adding up", _sum_entries, job.checkpoints(f"moments-{level}"), batches)
        level, count = level + 1, len(batches)
    lean = replace(plan, inputs={name: value for name, value in plan.inputs.items() if name in _INPUTS})
    found = job.once(
        "subspace", "Choosing the subspace", _decompose, (lean, job.checkpoints(f"moments-{level}"), count)
    )

    kept, rank = len(found["basis"]), Rank(*found["rank"].tolist())
    group = job.group(plan.spectral | numbered(pc=kept, order=len(found["eigenvalues"])))
    group.write("basis", found["basis"])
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
    }
    return Outcome(summary, _warnings(plan, kept, rank, found), {} if found["is_wide"] else {"unmix.components": kept})


def _warnings(plan: Plan, kept: int, rank: Rank, found: BlockResult) -> list[str]:
    warnings = [doubt] if (doubt := _doubt_about_count(plan, kept, rank, found)) else []
    if found["is_continuum"] and plan.preprocessing.removed is not None:
        warnings.insert(
            0,
            "The spectra are broad, like reflectance, absorbance or luminescence, and the default baseline takes "
            "most of such signal away. Give --baseline none.",
        )
    if found["background_ratio"] > 3e7 and kept <= rank.significant:
        warnings.append(
            f"The background is {np.sqrt(found['background_ratio']):,.0f} times as strong as the faintest component, "
            "so what is left of it may distort the spectra. Compare with a higher baseline.splines."
        )
    return warnings


def _doubt_about_count(plan: Plan, kept: int, rank: Rank, found: BlockResult) -> str | None:
    if rank.significant == 0 and plan.cube.count > 1:
        return "No component stands clear of the noise, so the result may be noise alone. Try a narrower --crop."
    asked, has_own_spectra = plan.recipe.unmix.components, "spectra" not in plan.inputs
    if asked == "auto" and has_own_spectra and 1 < plan.cube.count < 8:
        return f"{plan.cube.count} spectra are too few to count the components in. --components sets it."
    if asked != "auto" and has_own_spectra and asked > max(rank.significant, 1):
        return f"{asked} components were asked for, but only {rank.significant} stand above the noise. Ask for fewer."
    if found["is_wide"]:  # then unmixing does the counting
        return None
    if not has_own_spectra:
        if found["misfit"] > 10 * np.mean(found["noise"]):
            return "The data hold signal that the fixed spectra do not explain. See the residual map."
    elif asked == "auto":
        if rank.doubtful and rank.significant > kept:
            return (
                f"The number of components is doubtful: {rank.significant} stand above the noise with no clear gap, "
                f"and the strongest {kept} were kept. See the scree and the residual map; --components sets it."
            )
        if rank.doubtful:
            return f"Component {kept} is barely above the noise. See the scree; --components sets it."
    elif kept < rank.chosen and not rank.doubtful:
        return f"{kept} components were asked for, but the data clearly hold {rank.chosen}. See the residual map."
    return None


def _batches(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _add(first: BlockResult, second: BlockResult) -> BlockResult:
    return vars(_moments(first) + _moments(second)) | {"gaps": first["gaps"] + second["gaps"]}


def _moments(entry: BlockResult) -> Moments:
    return Moments(int(entry["count"]), entry["total"], entry["products"], entry["highest"], float(entry["background"]))


def _sum_blocks(preprocessing: CubePreprocessing, batch: range) -> BlockResult:
    # The shot noise of uneven fluorescence would add many directions to the wide subspace of the substances.
    recipe = preprocessing.recipe
    ratio = 1.25 if recipe.unmix.counts_substances and recipe.baseline.method != "none" else 2.5

    def read(index: int) -> BlockResult:
        cleaned = clean_block(preprocessing, preprocessing.grid[index])
        # A bridge is a small flaw that could pass for a component, so leave such spectra out while few.
        unrepaired = cleaned.unrepaired
        include = unrepaired if unrepaired.sum() >= max(0.7 * cleaned.usable.sum(), 100) else cleaned.usable
        downweight_noisy_spectra(cleaned.spectra, include, ratio)
        moments = second_moments(cleaned.spectra, include, overwrite=True)
        return vars(moments) | {"background": np.sum(np.square(cleaned.background, dtype=float)), "gaps": cleaned.gaps}

    return functools.reduce(_add, map(read, batch))


def _sum_entries(checkpoints: Checkpoints, batch: range) -> BlockResult:
    def load(index: int) -> BlockResult:
        if (entry := checkpoints.load(index)) is None:
            return damaged_checkpoint(checkpoints, index)
        return entry

    return functools.reduce(_add, map(load, batch))


def _decompose(shared: tuple[Plan, Checkpoints, int], _: None) -> BlockResult:
    plan, checkpoints, count = shared
    total = _sum_entries(checkpoints, range(count))
    moments, recipe, removed = _moments(total), plan.recipe, plan.preprocessing.removed
    if moments.count == 0:
        raise nothing_usable(plan.preprocessing, total["gaps"])
    if not np.trace(moments.products) > 0:
        raise InputError(f"nothing is left of {plan.cube.location} after baseline removal. Try baseline.method = none")
    wanted = None if recipe.unmix.components == "auto" else recipe.unmix.components
    fixed = plan.inputs.get("spectra", plan.inputs.get("known"))
    if wanted and wanted > moments.count and "spectra" not in plan.inputs:
        raise InputError(f"unmix.components is {wanted}, but only {moments.count} spectra are usable")

    def subspace_of(wide: bool) -> reduction.Subspace:
        if fixed is not None:
            others = (wanted or len(fixed)) - len(fixed)
            return reduction.spanned_by(moments, fixed, removed, others if wide else None)
        if wide:
            return reduction.widest(recipe.reduce.method, moments, wanted, removed, recipe.reduce.energy)
        if recipe.reduce.method == "dft":
            return reduction.dft(moments, wanted, removed, recipe.reduce.energy)
        return getattr(reduction, recipe.reduce.method)(moments, wanted, removed)

    is_wide = recipe.unmix.counts_substances or recipe.unmix.method == "mcr"
    subspace = subspace_of(is_wide)
    background = None if removed is None else np.sqrt(moments.background / np.trace(moments.products))
    continuum = subspace.rank.significant > 0 and is_continuum(subspace.basis, background)
    if (
        is_wide
        and (continuum or plan.inputs.get("spectra are linear"))
        and recipe.unmix.model == "auto"
        and "known" not in plan.inputs
    ):
        is_wide, subspace = False, subspace_of(False)
    # The later half of a wide subspace is mostly variation.
    components = wanted or (-(-subspace.rank.chosen // 2) if is_wide else subspace.rank.chosen)
    faintest = subspace.eigenvalues[: min(len(subspace.basis), components)][-1]
    return vars(subspace) | {
        "background_ratio": moments.background / moments.count / max(faintest, 1e-300),
        "rank": np.array(list(asdict(subspace.rank).values())),
        "is_wide": is_wide,
        "is_continuum": continuum,
    }
