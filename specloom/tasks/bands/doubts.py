"""Reasons to doubt a band's numbers."""

import numpy as np

from specloom.kernels.bands.window import WindowFit
from specloom.report.wording import percent
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array
from specloom.tasks.bands.windows import Window, bands_of, off_the_axis

COUNTS = ("measured", "found", "unconverged", "misshapen", "wide", "unfitted")
_MISSHAPEN = 0.015  # the smooth part of the residual, over the height
_BY_CHANCE = 0.003  # noise alone gives a band to 1 spectrum in 2,500, and this is well above that
_STRUCTURED = 0.25  # the whiteness of a residual whose neighbouring channels correlate at 0.6


def relative_residual(window: Window, fit: WindowFit) -> Array:
    """Over the tallest line, or over an integral's mean height."""
    heights = fit.values[:, 3] / np.ptp(window.axis) if window.shape == "integral" else fit.values[:, 2]
    return np.sqrt(fit.variance) / np.fmax.reduce(heights, axis=1)


def count(window: Window, fit: WindowFit, residual: Array) -> dict[str, Array]:
    """For each line of the window, the spectra of each kind."""
    found, is_structured = np.isfinite(fit.values[:, 3]), fit.whiteness < _STRUCTURED
    smooth_part = residual * np.sqrt((1 - fit.whiteness) / (1 + fit.whiteness))
    return {
        "measured": np.isfinite(fit.variance).sum(),
        "found": found.sum(axis=0),
        "unconverged": found[~fit.converged].sum(axis=0),
        "misshapen": found[is_structured & (smooth_part > _MISSHAPEN)].sum(axis=0),
        "wide": (fit.values[:, 1] > np.ptp(window.axis) / 2).sum(axis=0),
        "unfitted": (is_structured & ~found.any(axis=1)).sum(),
    }


def about_ratio(name: str, together: int, found: Array) -> list[str]:
    """Its two bands were `found` in so many spectra each, and `together` in so many."""
    if not found.min() or together > _BY_CHANCE * found.sum():
        return []
    return [
        f"The bands of {name} occur together in {together:,} spectra, no more than noise would give, so they have "
        "no typical ratio. Compare their own maps."
    ]


def warnings_of(plan: Plan, windows: list[Window], counts: BlockResult, never_seen: Array) -> list[str]:
    names, warnings = np.array([band.name for band in bands_of(plan)]), []
    if lost := off_the_axis(plan):
        warnings.append(f"The {lost}.")
    if not counts["found"].any():
        warnings.append("No band was found in any spectrum. Check the windows: each must hold a band and its flanks.")
    for w, window in enumerate(windows):
        name, found = " and ".join(names[window.bands]), np.maximum(counts["found"][window.bands], 1)
        share = {key: float((counts[key][window.bands] / found).max()) for key in ("unconverged", "misshapen", "wide")}
        unfitted = counts["unfitted"][window.bands[0]] / max(counts["measured"][window.bands[0]], 1)
        if share["unconverged"] > 0.01:
            warnings.append(f"Of the fits of {name}, {percent(share['unconverged'])} stopped at the iteration limit.")
        if share["misshapen"] > 0.1:
            cure = (
                "another band in that window"
                if window.shape == "voigt"
                else "bands.shape = voigt, or another band there"
            )
            warnings.append(
                f"Of the fits of {name}, {percent(share['misshapen'])} leave more than noise, so their numbers are "
                f"less sure than stated. See the fits, and try {cure}."
            )
        if share["wide"] > 0.1:
            warnings.append(
                f"In {percent(share['wide'])} of its fits, {name} fills over half of its window, and is hard to tell "
                "from the background. Widen the window."
            )
        if unfitted > 0.1:
            warnings.append(
                f"In {percent(unfitted)} of the spectra, the window of {name} holds something that no line fits, and "
                "the band is NaN. The window may be too narrow, or on the flank of another band."
            )
        is_shared = (window.ranges[1:, 0] < window.ranges[:-1].mean(axis=1)).any()
        if is_shared and never_seen[w, 0] and counts["found"][window.bands].any():
            warnings.append(
                f"{name} were never seen together, so a line may have the wrong one's name. "
                "Ask for fewer, or give each a window of its own."
            )
    return warnings
