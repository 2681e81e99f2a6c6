"""The stored scores and counts, for later stages."""

import numpy as np

from specloom.models.subspace.model import Subspace
from specloom.models.subspace.scores import Scores
from specloom.models.unmixing.sampling import ScoredMap
from specloom.runtime.job import Job


def whole_count(job: Job) -> int:
    """The spectra that are usable and whole."""
    summary = job.summary("scan")
    return int(summary["spectra"] - sum(summary["masked"].values()))


def load_scores(job: Job, background: bool = False) -> Scores:
    array = job.result.array
    return Scores(array("scan/scores"), array("scan/remainder"), array("scan/spline_scores") if background else None)


def load_scored_map(job: Job, subspace: Subspace, background: bool = True) -> ScoredMap:
    summary, scores = job.summary("scan"), load_scores(job, background and len(subspace.chain.smooth_curves) > 0)
    return ScoredMap(
        subspace, scores, job.plan.geometry, whole_count(job), np.array(summary["power"]), summary["remainder"]
    )
