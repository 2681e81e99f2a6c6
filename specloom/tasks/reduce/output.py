"""The subspace as it is stored, for later stages."""

from typing import Any

import numpy as np

from specloom.models.subspace.model import Subspace
from specloom.runtime.job import Job
from specloom.storage.arrays.groups import Record


def summary_of(subspace: Subspace) -> dict[str, Any]:
    figures = ("above_noise", "misfit", "clean_gap", "leading", "keeps_variation", "is_continuum")
    summary = {"components": len(subspace.basis)} | {name: getattr(subspace, name) for name in figures}
    summary |= {} if subspace.correlation is None else {"noise_correlation": subspace.correlation.tolist()}
    return summary | ({"sampled": subspace.sampled} if subspace.sampled else {})


def load_subspace(job: Job) -> Subspace:
    summary, read = job.summary("reduce"), job.result.read
    basis, sampled = read("reduce/basis"), summary.get("sampled", 0)
    return Subspace(
        chain=job.plan.reading.whole.chain,
        basis=basis,
        projection=read("reduce/projection") if sampled else basis,
        weights=read("reduce/weights"),
        eigenvalues=read("reduce/eigenvalues"),
        noise=read("reduce/noise"),
        misfit=summary["misfit"],
        above_noise=summary["above_noise"],
        clean_gap=summary["clean_gap"],
        leading=summary["leading"],
        keeps_variation=summary["keeps_variation"],
        is_continuum=summary["is_continuum"],
        sampled=sampled,
        correlation=np.array(summary["noise_correlation"]) if "noise_correlation" in summary else None,
    )


def keeps_variation(summary: Record) -> bool:
    """For a result of any revision. Up to revision 3 it had another name."""
    return bool(summary.get("keeps_variation", summary.get("is_wide")))
