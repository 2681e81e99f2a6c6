"""The library and its model, for later stages."""

from dataclasses import asdict, dataclass
from typing import Any

from specloom.kernels.fingerprint.instrument import Instrument
from specloom.models.naming.model import Naming
from specloom.models.naming.overlap import Overlap
from specloom.models.naming.references import Adaptation
from specloom.runtime.job import Job
from specloom.runtime.plan import Plan


def library_of(plan: Plan) -> Overlap:
    overlap = plan.input(Overlap)
    assert overlap, "the recipe names no library"
    return overlap


def summary_of(adaptation: Adaptation) -> dict[str, Any]:
    fields = asdict(adaptation)
    return dict(fields.pop("instrument") | fields)


@dataclass(frozen=True)
class Findings:
    substances: list[str]  # that spectra were named as, commonest first
    components: list[str]  # the name of each unmixed component, with any question mark; empty for an unknown one


def load_findings(job: Job) -> Findings:
    summary = job.summary("fingerprint")
    return Findings([row[0] for row in summary["substances"]], summary.get("components", []))


def load_naming(job: Job) -> Naming:
    """The model as the finished stage used it."""
    plan, summary = job.plan, job.summary("fingerprint")
    instrument = Instrument(summary["shift"], summary["stretch"], summary["blur"], tuple(summary["response"]))
    adaptation = Adaptation(instrument, summary["band_width"], summary["usual_misfit"])
    return Naming(plan.chain, library_of(plan), plan.recipe.fingerprint, adaptation)
