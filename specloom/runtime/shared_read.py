"""The one read of the cube that serves every stage with a `per_block` function."""

from dataclasses import dataclass, replace
from typing import Protocol, Self, cast

import numpy as np

from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Array
from specloom.geometry.geometry import Geometry
from specloom.models.subspace.model import Subspace
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.preprocessing.cleaned_cube import Spectra
from specloom.runtime.job import PER_BLOCK, BlockFunction, Job
from specloom.runtime.reading import Reading
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints

LABEL = "Cleaning each spectrum"


class SeesRecorded(Protocol):
    """The block function of a stage that `takes_recorded`."""

    def having_seen(self, recorded: Array) -> BlockFunction:
        """Called first, with (spectrum, every channel). Cleaning then overwrites those."""


@dataclass(frozen=True)
class _Served:
    name: str
    function: BlockFunction
    results: Checkpoints
    takes_gaps: bool
    takes_recorded: bool

    def having_seen(self, recorded: Array) -> Self:
        if not self.takes_recorded:
            return self
        return replace(self, function=cast(SeesRecorded, self.function).having_seen(recorded))


@dataclass
class _Held:
    """One block with all its channels, in the place of the source that it was read from."""

    source: Spectra
    values: Array | None

    @property
    def geometry(self) -> Geometry:
        return self.source.geometry

    def read(self, block: Block, channels: Array) -> Array:
        """A reader of all channels gets the block itself, and may overwrite it. Only after that is it read again."""
        if (values := self.values) is None:
            return self.source.read(block, channels)
        if len(channels) == values.shape[-1]:
            self.values = None
            return values
        is_run = channels[-1] - channels[0] == len(channels) - 1
        return values[..., channels[0] : channels[-1] + 1].copy() if is_run else values.take(channels, -1)


@dataclass(frozen=True)
class BlockReader:
    reading: Reading
    subspace: Subspace | None
    served: list[_Served]

    def read(self, index: int) -> tuple[CleanedBlock, dict[str, BlockResult]]:
        """The cleaned block, which is a `ScoredBlock` if there is a subspace, and what each stage made of it."""
        block, reading = self.reading.whole.grid[index], self.reading
        if not any(stage.takes_recorded for stage in self.served):
            return self._serve(block)
        values = reading.whole.source.read(block, np.arange(len(reading.cube.spectral.values)))
        served = [stage.having_seen(values.reshape(-1, values.shape[-1])) for stage in self.served]
        whole = replace(reading.whole, source=(held := _Held(reading.whole.source, values)))
        partial = whole if reading.partial is reading.whole else replace(reading.partial, source=held)
        return replace(self, reading=replace(reading, whole=whole, partial=partial), served=served)._serve(block)

    def _serve(self, block: Block) -> tuple[CleanedBlock, dict[str, BlockResult]]:
        needs_whole = self.subspace or not all(stage.takes_gaps for stage in self.served)
        whole = self._whole(block) if needs_whole else None
        partial = self._partial(block, whole) if not whole or any(s.takes_gaps for s in self.served) else whole
        results = {}
        for stage in self.served:
            own = whole if whole and not stage.takes_gaps else partial
            results[stage.name] = stage.function(block, own) or {}
        return whole or partial, results

    def keep(self, index: int, results: dict[str, BlockResult]) -> None:
        for stage in self.served:
            if stage.name in results:
                stage.results.save(index, results[stage.name])

    def _partial(self, block: Block, whole: CleanedBlock | None) -> CleanedBlock:
        """Most blocks have no long gap, and are cleaned only once."""
        if whole and self.reading.partial is self.reading.whole:
            return whole
        if whole is None or self.reading.is_cut or self.reading.laser:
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
            needs = own.plan.takes_gaps, stage.takes_recorded
            served.append(_Served(stage.name, stage.per_block(own), own.checkpoints(PER_BLOCK), *needs))
    return BlockReader(job.plan.reading, subspace, served)


def read_unless_done(job: Job) -> None:
    """The first stage that needs the read starts it, and the others find their results there."""
    blocks = range(len(job.plan.grid))
    if len(job.checkpoints(PER_BLOCK).done()) < len(blocks):
        subspace = next((stage.subspace(job.for_stage(stage)) for stage in job.plan.stages if stage.subspace), None)
        job.store_each(PER_BLOCK, LABEL, _read_block, (block_reader(job, subspace), job.stage.name), blocks)


def _read_block(shared: tuple[BlockReader, str], index: int) -> BlockResult:
    """The result of the stage that started the read is the step's checkpoint, and so is written after the others'."""
    reader, starter = shared
    results = reader.read(index)[1]
    own = results.pop(starter)
    reader.keep(index, results)
    return own
