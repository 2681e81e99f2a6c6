"""Reasons to doubt the subspace, each as a sentence that says what to try."""

import numpy as np

from specloom.kernels.subspace.moments import Moments
from specloom.kernels.subspace.noise import quiet_stretch
from specloom.kernels.subspace.rank import Rank
from specloom.kernels.unmixing.sample import BAND_LIKE, lacks_bands, skewness
from specloom.models.subspace.model import Subspace
from specloom.models.subspace.request import Request

_STRONGEST_BACKGROUND = 3e7  # its power over a component's, from which what the splines leave of it can show
FEWEST_TO_COUNT = 8  # spectra


def about_loud_channels(subspace: Subspace, moments: Moments) -> list[str]:
    held = np.sqrt(subspace.eigenvalues[: len(subspace.basis), None]) * subspace.basis
    if (quiet := quiet_stretch(moments.products, held)) is None:
        return []
    low, high = subspace.chain.axis[quiet][[0, -1]]
    return [
        "Part of the axis holds only noise, so loud that the components are made of it. That happens where no light "
        f"gets through. Keep the quiet part, with --crop {low:.4g},{high:.4g} or less."
    ]


def about_dips(subspace: Subspace, moments: Moments) -> list[str]:
    """Judged on the mean spectrum, once the default baseline has levelled it."""
    has_dips = len(subspace.chain.smooth_curves) and skewness(moments.total) < -BAND_LIKE and lacks_bands(moments.total)
    message = (
        "The bands point down, as in transmittance, and the methods expect them to point up. If it is transmittance "
        "or reflectance, set read.absorbance = true."
    )
    return [message] if has_dips and not subspace.is_continuum else []


def too_few(spectra: int) -> str:
    return f"{spectra} spectra are too few to count the components in. --components sets it."


def warnings_of(subspace: Subspace, rank: Rank, request: Request, spectra: int, background: float) -> list[str]:
    """`background` is the mean squared norm of what was projected out of the `spectra`."""
    warnings, kept = [], len(subspace.basis)
    if subspace.is_continuum and len(subspace.chain.smooth_curves):
        warnings.append(
            "The spectra are broad, like reflectance, absorbance or luminescence, and the default baseline takes "
            "most of such signal away. Give --baseline none."
        )
    if doubt := _doubt_about_count(subspace, rank, request, spectra):
        warnings.append(doubt)
    # Where variation is kept, it is about the weaker half of the directions.
    components = request.components or (-(-rank.chosen // 2) if subspace.keeps_variation else rank.chosen)
    ratio = background / max(subspace.eigenvalues[: min(kept, components)][-1], 1e-300)
    if ratio > _STRONGEST_BACKGROUND and kept <= rank.significant:
        warnings.append(
            f"The background is {np.sqrt(ratio):,.0f} times as strong as the faintest component, "
            "so what is left of it may distort the spectra. Compare with a higher baseline.splines."
        )
    return warnings


def _doubt_about_count(subspace: Subspace, rank: Rank, request: Request, spectra: int) -> str | None:
    if rank.significant == 0 and spectra > 1:
        return (
            "No component stands clear of the noise: these spectra have no bands, and the result is noise alone. "
            "Try a narrower --crop, or --baseline none if the signal is very broad."
        )
    asked, kept = request.components, len(subspace.basis)
    if not request.spectra_are_all:
        if asked is None and 1 < spectra < FEWEST_TO_COUNT:
            return too_few(spectra)
        if asked is not None and asked > max(rank.significant, 1):
            return (
                f"{asked} components were asked for, but only {rank.significant} stand above the noise. Ask for fewer."
            )
    if subspace.keeps_variation:  # its directions are then not the components, which are counted later
        return None
    if request.spectra_are_all:
        if subspace.misfit > 10 * np.mean(subspace.noise):
            return "The data hold signal that the fixed spectra do not explain. See the residual map."
    elif asked is None:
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
