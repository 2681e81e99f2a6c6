"""What a stage is given to work with: the checked request, and ways to call a function on the workers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from specloom.declarations import registry
from specloom.declarations.stage import Stage
from specloom.errors import InputError
from specloom.geometry.blocks import Block
from specloom.preprocessing.chain import CleanedBlock, CubePreprocessing
from specloom.recipe import Recipe
from specloom.runtime.engine import Engine
from specloom.runtime.progress import Progress
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints
from specloom.storage.arrays.stored import Array, Coordinate
from specloom.storage.cubes.cube import Cube
from specloom.storage.results.result import Group, Result

BlockFunction = Callable[[Block, CleanedBlock], BlockResult | None]
PER_BLOCK = "per-block"  # the step under which the scan keeps what a stage's `per_block` returned


def added(total: BlockResult, entry: BlockResult) -> BlockResult:
    return total | {key: total.get(key, 0) + value for key, value in entry.items()}


def stages_for(recipe: Recipe) -> tuple[Stage, ...]:
    return tuple(stage for stage in registry.stages().values() if stage.wanted(recipe))


@dataclass(frozen=True)
class Plan:
    """A request that has been checked against its source.

    Attributes
    ----------
    recipe
        Every setting.
    axis, units
        The spectral axis after cropping, ascending, and its units.
    sizes
        The length of each spatial dimension, by name.
    inputs
        What the stages' `check` functions read from other files.
    """

    recipe: Recipe
    preprocessing: CubePreprocessing
    inputs: dict[str, Any] = field(default_factory=dict)

    @property
    def cube(self) -> Cube:
        return self.preprocessing.cube

    @property
    def stages(self) -> tuple[Stage, ...]:
        return stages_for(self.recipe)

    @property
    def axis(self) -> Array:
        return self.preprocessing.axis

    @property
    def units(self) -> str:
        return self.cube.spectral.units

    @property
    def sizes(self) -> dict[str, int]:
        """The spatial dimensions."""
        return dict(zip(self.cube.dimensions, self.cube.shape))

    @property
    def spectral(self) -> dict[str, Coordinate]:
        """The axis after cropping."""
        return {"spectral": Coordinate("spectral", self.axis, self.units)}


@dataclass(frozen=True)
class Job:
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

    def summary(self, stage: str) -> dict[str, Any]:
        """The figures of an earlier stage."""
        return dict((self.result.finished_stage(stage) or {})["summary"])

    def group(self, coordinates: Mapping[str, Coordinate] | None = None, is_new: bool = True) -> Group:
        """The stage's own group, with `create` and `write`. By default it has the cube's spatial coordinates."""
        coordinates = self.plan.cube.coordinates if coordinates is None else coordinates
        return self.result.group(self.stage, coordinates, self.plan.preprocessing.grid.block_shape, is_new)

    def checkpoints(self, step: str) -> Checkpoints:
        return Checkpoints(self.result.work / self.stage.name / step)

    def each(
        self, step: str, label: str, function: Callable[[Any, Any], BlockResult], shared: Any, items: Sequence[Any]
    ) -> Iterator[BlockResult]:
        """`function(shared, item)` for each item in order, on the workers. Finished items are not run again."""
        return self._run(step, label, _Step(function, shared, self.checkpoints(step), returns=True), items)

    def total(
        self, step: str, label: str, function: Callable[[Any, Any], BlockResult], shared: Any, items: Sequence[Any]
    ) -> BlockResult:
        """As `each`, with the results added up key by key."""
        return reduce(added, self.each(step, label, function, shared, items), {})

    def store_each(
        self, step: str, label: str, function: Callable[[Any, Any], BlockResult], shared: Any, items: Sequence[Any]
    ) -> None:
        """As `each`, for results that only workers will read, from the step's checkpoints."""
        for _ in self._run(step, label, _Step(function, shared, self.checkpoints(step), returns=False), items):
            pass

    def once(self, step: str, label: str, function: Callable[[Any, None], BlockResult], shared: Any) -> BlockResult:
        (entry,) = self.each(step, label, function, shared, [None])
        return entry

    def block_results(self, label: str = "Adding up") -> Iterator[BlockResult]:
        """What the stage's `per_block` function returned for each block, in order."""
        blocks = range(len(self.plan.preprocessing.grid))
        return self.each(PER_BLOCK, label, _damaged_checkpoint, self.checkpoints(PER_BLOCK), blocks)

    def kept_blocks(self) -> "KeptBlocks":
        """The same, for workers to `load` by a block's number, when that is too much to bring to the client."""
        return KeptBlocks(self.checkpoints(PER_BLOCK))

    def _run(self, name: str, label: str, step: "_Step", items: Sequence[Any]) -> Iterator[BlockResult]:
        done = self.checkpoints(name).done()
        self.progress.start(label, len(items), len(done))
        for index, entry in enumerate(self.engine.map(_block, step, _Tickets(items, done))):
            self.confirm_lock()
            if index not in done:
                self.progress.advance()
            yield entry


@dataclass(frozen=True)
class KeptBlocks:
    """The results of a finished step."""

    checkpoints: Checkpoints

    def load(self, index: int) -> BlockResult:
        entry = self.checkpoints.load(index)
        return _damaged_checkpoint(self.checkpoints, index) if entry is None else entry


@dataclass(frozen=True)
class _Tickets(Sequence[tuple[int, bool, Any]]):
    """Each item with its number and whether it is done, made only when it is sent."""

    items: Sequence[Any]
    done: set[int]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: Any) -> Any:
        return index, index in self.done, self.items[index]


@dataclass(frozen=True)
class _Step:
    function: Callable[[Any, Any], BlockResult]
    shared: Any
    checkpoints: Checkpoints
    returns: bool


def _damaged_checkpoint(checkpoints: Checkpoints, index: int) -> BlockResult:
    raise InputError(f"the scratch file {checkpoints.location}/{index}.npz is damaged. Start again with --overwrite")


def _block(step: _Step, ticket: tuple[int, bool, Any]) -> BlockResult:
    index, done, item = ticket
    entry = step.checkpoints.load(index) if done else None
    if entry is None:
        entry = step.function(step.shared, item)
        step.checkpoints.save(index, entry)
    return entry if step.returns else {}
