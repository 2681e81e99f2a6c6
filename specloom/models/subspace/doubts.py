"""Reasons to doubt the subspace, each as a sentence that says what to try."""

import numpy as np

from specloom.kernels.subspace.rank import Rank
from specloom.runtime.job import Plan
from specloom.storage.arrays.checkpoints import BlockResult


def warnings_of(plan: Plan, kept: int, rank: Rank, found: BlockResult) -> list[str]:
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
