"""Fitting the subspace on the workers, and storing it."""

from functools import partial

from specloom.declarations.stage import Outcome
from specloom.geometry.coordinates import numbered
from specloom.kernels.ahead import compile_ahead
from specloom.models.subspace.checking import CrossProducts, Gather
from specloom.models.subspace.estimate import Estimate
from specloom.models.subspace.fitting import check_size, fit_subspace
from specloom.models.subspace.scores import ScoredBlock
from specloom.models.unmixing.choice import subspace_request
from specloom.models.unmixing.supplied import FixedSpectra, KnownSpectra
from specloom.runtime.job import Job
from specloom.runtime.machine import cores
from specloom.runtime.plan import Plan
from specloom.runtime.shared_read import LABEL, BlockReader, block_reader
from specloom.storage.arrays.groups import write_record
from specloom.tasks.reduce.output import summary_of


def check(plan: Plan) -> None:
    check_size(plan.cleaned, plan.recipe.unmix.count)
    if cores() > 1 and not plan.recipe.fingerprint.library:  # whose helper compiles these too
        compile_ahead("scoring")


def run(job: Job) -> Outcome:
    plan, recipe = job.plan, job.plan.recipe
    request = subspace_request(
        recipe.reduce, recipe.unmix, plan.chain, plan.input(FixedSpectra), plan.input(KnownSpectra)
    )
    estimate = fit_subspace(plan.cleaned, request, job, partial(_score_all, job))
    subspace, summary = estimate.subspace, _write(job, estimate)
    return Outcome(
        summary, estimate.warnings, {} if subspace.keeps_variation else {"unmix.components": len(subspace.basis)}
    )


def _score_all(job: Job, step: str, estimate: Estimate, gather: Gather) -> CrossProducts:
    """The read that checks a sample's subspace is also the one that the later stages share."""

    def read() -> CrossProducts:
        if estimate.is_mended:
            job.progress.note("The sample missed something, so the cube is read again")
        # A plug-in's `per_block` may look at the subspace in the store.
        write_record(job.result.location / job.stage.name, {"status": "running", "summary": _write(job, estimate)})
        shared = (block_reader(job, estimate.subspace), gather)
        return job.total(step, LABEL, _gather_block, shared, range(len(job.plan.grid)))

    # A finished read must not be begun again on resuming: a second one may have replaced some of what it wrote.
    return job.remembered(f"{step}-total", CrossProducts, read)


def _gather_block(shared: tuple[BlockReader, Gather], index: int) -> CrossProducts:
    reader, gather = shared
    scored, results = reader.read(index)
    reader.keep(index, results)
    assert isinstance(scored, ScoredBlock)
    return gather(index, scored)


def _write(job: Job, estimate: Estimate) -> dict[str, object]:
    """Returns the summary."""
    subspace = estimate.subspace
    group = job.group(job.plan.spectral | numbered(pc=len(subspace.basis), order=len(subspace.eigenvalues)))
    group.write("basis", subspace.basis)
    if subspace.sampled:
        group.write("projection", subspace.projection)
    group.write("eigenvalues", subspace.eigenvalues, long_name="mean squared score")
    group.write("weights", subspace.weights, long_name="weight of each channel in every fit")
    group.write("noise", subspace.noise, long_name="noise variance of the weighted spectra")
    return summary_of(subspace) | ({"mended": estimate.is_mended} if subspace.sampled else {})
