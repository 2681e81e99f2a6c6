"""What a stage is given to work with: the checked request, and ways to call a function on the workers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, get_type_hints

from specloom.declarations.stage import Stage
from specloom.errors import InputError
from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import Coordinate
from specloom.models.passes import Answer, Passes, Shared
from specloom.models.records import DESCRIPTION, from_arrays, to_arrays
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.runtime.engine import Engine
from specloom.runtime.plan import Plan
from specloom.runtime.progress import Progress
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints
from specloom.storage.arrays.groups import read_record
from specloom.storage.results.result import Group, Result

if TYPE_CHECKING:
    from specloom.models.subspace.model import Subspace

BlockFunction = Callable[[Block, CleanedBlock], BlockResult | None]
PER_BLOCK = "per-block"  # the step under which the shared read keeps what a stage's `per_block` returned


@dataclass(frozen=True)
class Job(Passes):
    """What a stage works with.

    Attributes
    ----------
    plan
        The checked request: see `Plan`.
    result
        The store so far. ``result.read("unmix/spectra")`` gives an array of an earlier stage.
    """

    plan: Plan
    stage: Stage
    result: Result
    engine: Engine
    progress: Progress
    confirm_lock: Callable[[], None]
    subspace: "Subspace | None" = None  # in `per_block`: that on which each block is scored, if the run has one

    def for_stage(self, stage: Stage) -> Self:
        return replace(self, plan=self.plan.seen_by(stage), stage=stage)

    def summary(self, stage: str) -> dict[str, Any]:
        """The figures of an earlier stage."""
        return dict((read_record(self.result.location / stage) or {})["summary"])

    def group(self, coordinates: Mapping[str, Coordinate] | None = None) -> Group:
        """The stage's own group, with `create` and `write`. By default it has the cube's spatial coordinates."""
        coordinates = self.plan.geometry.coordinates if coordinates is None else coordinates
        return self.result.group(self.stage, coordinates, self.plan.grid.block_shape)

    def checkpoints(self, step: str) -> Checkpoints:
        return Checkpoints(self.result.work / self.stage.name / step)

    def shelf(self, step: str) -> "KeptBlocks":
        return KeptBlocks(self.checkpoints(step))

    def each(
        self, step: str, label: str, function: Callable[[Shared, Any], Answer], shared: Shared, items: Sequence[Any]
    ) -> Iterator[Answer]:
        """`function(shared, item)` for each item in order, on the workers. Finished items are not run again."""
        return self._run(label, _Step(function, shared, self.checkpoints(step), returns=True), items)

    def store_each(
        self,
        step: str,
        label: str,
        function: Callable[[Shared, Any], BlockResult],
        shared: Shared,
        items: Sequence[Any],
    ) -> None:
        for _ in self._run(label, _Step(function, shared, self.checkpoints(step), returns=False), items):
            pass

    def remembered(self, step: str, kind: type[Answer], compute: Callable[[], Answer]) -> Answer:
        """A record that the client computes once for a run, however often that is resumed."""
        checkpoints = self.checkpoints(step)
        if 0 in checkpoints.done():
            return from_arrays(kind, KeptBlocks(checkpoints).load(0))
        checkpoints.save(0, to_arrays(record := compute()))
        return record

    def block_results(self, label: str = "Adding up") -> Iterator[BlockResult]:
        """What the stage's `per_block` function returned for each block, in order."""
        return self.each(PER_BLOCK, label, _damaged_checkpoint, self.checkpoints(PER_BLOCK), range(len(self.plan.grid)))

    def kept_blocks(self) -> "KeptBlocks":
        """The same, for workers to `load` by a block's number, when that is too much to bring to the client."""
        return self.shelf(PER_BLOCK)

    def _run(self, label: str, step: "_Step", items: Sequence[Any]) -> Iterator[Any]:
        done = step.checkpoints.done()
        self.progress.start(label, len(items), len(done))
        for index, answer in enumerate(self.engine.map(_block, step, _NumberedItems(items, done))):
            self.confirm_lock()
            if index not in done:
                self.progress.advance()
            yield answer


@dataclass(frozen=True)
class KeptBlocks:
    """The checkpoints of a step whose results cannot be made again from here, so that a damaged one is an error."""

    checkpoints: Checkpoints

    def save(self, index: int, entry: BlockResult) -> None:
        self.checkpoints.save(index, entry)

    def load(self, index: int) -> BlockResult:
        entry = self.checkpoints.load(index)
        return _damaged_checkpoint(self.checkpoints, index) if entry is None else entry


@dataclass(frozen=True)
class _NumberedItems(Sequence[tuple[int, bool, Any]]):
    """Each item with its number and whether it is done, made only when it is sent."""

    items: Sequence[Any]
    done: set[int]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: Any) -> Any:
        return index, index in self.done, self.items[index]


@dataclass(frozen=True)
class _Step:
    function: Callable[[Any, Any], Any]
    shared: Any
    checkpoints: Checkpoints
    returns: bool  # whether the answers go to the client


def _damaged_checkpoint(checkpoints: Checkpoints, index: int) -> BlockResult:
    raise InputError(f"the scratch file {checkpoints.place(index)} is damaged. Start again with --overwrite")


def _block(step: _Step, numbered: tuple[int, bool, Any]) -> Any:
    index, done, item = numbered
    if (entry := step.checkpoints.load(index) if done else None) is None:
        answer = step.function(step.shared, item)
        step.checkpoints.save(index, answer if isinstance(answer, Mapping) else to_arrays(answer))
    else:
        answer = from_arrays(get_type_hints(step.function)["return"], entry) if DESCRIPTION in entry else entry
    return answer if step.returns else {}
