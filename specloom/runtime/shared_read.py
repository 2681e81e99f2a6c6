"""The one read of the cube that serves every stage with a `per_block` function."""

from dataclasses import dataclass, replace

from specloom.geometry.blocks import Block
from specloom.models.subspace.model import Subspace
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.runtime.job import PER_BLOCK, BlockFunction, Job
from specloom.runtime.reading import Reading
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints

LABEL = "Cleaning each spectrum"


@dataclass(frozen=True)
class _Served:
    function: BlockFunction
    results: Checkpoints
    takes_gaps: bool


@dataclass(frozen=True)
class BlockReader:
    reading: Reading
    subspace: Subspace | None
    served: list[_Served]

    def read(self, index: int) -> CleanedBlock:
        """Clean a block, and hand it to each stage. With a subspace, what is returned is a `ScoredBlock`."""
        block = self.reading.whole.grid[index]
        needs_whole = self.subspace or not all(stage.takes_gaps for stage in self.served)
        whole = self._whole(block) if needs_whole else None
        partial = self._partial(block, whole) if not whole or any(s.takes_gaps for s in self.served) else whole
        for stage in self.served:
            cleaned = whole if whole and not stage.takes_gaps else partial
            stage.results.save(index, stage.function(block, cleaned) or {})
        return whole or partial

    def _partial(self, block: Block, whole: CleanedBlock | None) -> CleanedBlock:
        """Most blocks have no long gap, and are cleaned only once."""
        if whole is None or self.reading.is_cut:
            return self.reading.partial.clean(block)
        if not whole.partial.any():
            return whole
        partial = self.reading.partial.clean(block)
        if self.subspace:  # it has repaired the whole spectra better than bridging does
            for name in ("spectra", "background", "spikes"):
                getattr(partial, name)[whole.usable] = getattr(whole, name)[whole.usable]
        return partial

    def _whole(self, block: Block) -> CleanedBlock:
        values = self.reading.whole.recorded(block)
        return self.subspace.apply(values) if self.subspace else self.reading.whole.chain.clean(values)


def block_reader(job: Job, subspace: Subspace | None) -> BlockReader:
    """For the run's unfinished stages, each of which creates its arrays now."""
    served = []
    for stage in job.plan.stages:
        if stage.per_block and stage.joins_read(job.plan.recipe) and not job.result.finished_stage(stage.name):
            own = replace(job.for_stage(stage), subspace=subspace)
            served.append(_Served(stage.per_block(own), own.checkpoints(PER_BLOCK), own.plan.takes_gaps))
    return BlockReader(job.plan.reading, subspace, served)


def read_unless_done(job: Job) -> None:
    if _mark(job).load(0) is None:
        subspace = next((stage.subspace(job.for_stage(stage)) for stage in job.plan.stages if stage.subspace), None)
        job.store_each("blocks", LABEL, _read_block, block_reader(job, subspace), range(len(job.plan.grid)))
        mark_as_read(job)


def mark_as_read(job: Job) -> None:
    """For a stage that has taken a `block_reader` through every block for a purpose of its own."""
    _mark(job).save(0, {})


def _mark(job: Job) -> Checkpoints:
    return Checkpoints(job.result.work / "_read")


def _read_block(reader: BlockReader, index: int) -> BlockResult:
    reader.read(index)
    return {}
