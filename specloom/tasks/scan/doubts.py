"""What the read of the cube left out, or had to mend."""

from collections.abc import Iterator

import numpy as np

from specloom.runtime.plan import Plan
from specloom.storage.arrays.groups import Record


def warnings_of(plan: Plan, summary: Record, unconverged: int) -> list[str]:
    cube, warnings = plan.cube, [*plan.reading.warnings, *plan.cube.absence_warnings()]
    counts = summary["masked"] | {"missing": summary["masked"]["missing"] - summary["partial"], "left out": 0}
    if masked := sum(counts.values()):
        reasons = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        warnings.append(
            f"{masked:,} of {summary['spectra']:,} spectra were masked ({reasons}), and are NaN in the maps."
        )
    if not plan.takes_gaps:
        warnings += _about_whole_spectra(plan, summary)
    warnings += plan.chain.unconverged_warnings(unconverged, "spectra")
    if (np.minimum(cube.chunks, plan.geometry.shape) > plan.grid.block_shape).any():
        warnings.append("The source's chunks span too many spectra to hold at once, so each was read several times.")
    return warnings


def late_warnings(plan: Plan, summary: Record) -> Iterator[str]:
    """A scan that takes gaps leaves out nothing for them, but another stage of the run may."""
    needing_whole = [stage.name for stage in plan.stages if not stage.uses_gaps(plan.recipe)]
    if needing_whole and "reduce" not in needing_whole and "partial" in summary:
        if summary["partial"]:
            yield (
                f"{summary['partial']:,} of {summary['spectra']:,} spectra lack over a fifth of their channels, "
                f"and were masked in {', '.join(needing_whole)}."
            )
        yield from _about_whole_spectra(plan, summary)


def _about_whole_spectra(plan: Plan, summary: Record) -> Iterator[str]:
    if plan.reading.is_cut:
        axis = plan.reading.whole.chain.axis
        yield (
            f"The spectra have different windows, so only the part that they share was used: {axis[0]:g} to "
            f"{axis[-1]:g}. --crop chooses another, and masks the spectra that lack it. "
            "Bands and peaks use all of each spectrum."
        )
    if summary["filled"]:
        yield f"{summary['filled']:,} spectra lack a few channels, which were filled in from the rest."
