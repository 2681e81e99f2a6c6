"""What a stage is, and what it is given to work with."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from specloom.errors import InputError
from specloom.recipe import Baseline, Recipe
from specloom.runtime.engine import Engine
from specloom.runtime.preprocessing import CleanedBlock, CubePreprocessing
from specloom.runtime.progress import Progress
from specloom.storage.arrays import Coordinate
from specloom.storage.blocks import Block
from specloom.storage.checkpoints import BlockResult, Checkpoints
from specloom.storage.cube import Cube
from specloom.storage.result import Result

BlockFunction = Callable[[Block, CleanedBlock], BlockResult]

_BASELINE = tuple(f"baseline.{key}" for key in Baseline.model_fields if key != "save")
CLEANING_KEYS = ("read", "crop", "mask", "despike", *_BASELINE)
SUBSPACE_KEYS = (*CLEANING_KEYS, "reduce", "unmix.components", "unmix.spectra")
UNMIXING_KEYS = (*SUBSPACE_KEYS, "unmix", "bayes", "seed")


@dataclass(frozen=True)
class Plan:
    """A request that has been checked against its source."""

    recipe: Recipe
    preprocessing: CubePreprocessing
    inputs: dict[str, Any] = field(default_factory=dict)  # read from the other files that the recipe names

    @property
    def cube(self) -> Cube:
        return self.preprocessing.cube

    @property
    def sizes(self) -> dict[str, int]:
        """The spatial dimensions."""
        return dict(zip(self.cube.dimensions, self.cube.shape))

    @property
    def spectral(self) -> dict[str, Coordinate]:
        """The axis after cropping."""
        return {"spectral": Coordinate("spectral", self.preprocessing.axis, self.cube.spectral.units)}


@dataclass(frozen=True)
class Outcome:
    """What a stage has to say. All of it is plain JSON."""

    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    chosen: dict[str, Any] = field(default_factory=dict)  # what `auto` came to, by recipe key


@dataclass(frozen=True, kw_only=True)
class Stage:
    """Its last three functions are called in this order, and a stage gives only those that it needs."""

    name: str  # of its group in the result
    wanted: Callable[[Recipe], bool]
    keys: tuple[str, ...]  # the recipe's keys and sections that its output depends on, through earlier stages too
    # Refuses a bad request before any work, and returns what it read from other files, if anything.
    check: Callable[[Plan], dict[str, Any] | None] = lambda plan: None
    # A stage that needs whole spectra joins the second read of the cube, and never reads it itself.
    per_block: Callable[["Job"], BlockFunction] | None = None
    run: Callable[["Job"], Outcome] = lambda job: Outcome()

    def depends_on(self, key: str) -> bool:
        return key in self.keys or key.partition(".")[0] in self.keys


@dataclass(frozen=True)
class Job:
    plan: Plan
    stages: tuple[Stage, ...]
    result: Result
    engine: Engine
    progress: Progress
    confirm_lock: Callable[[], None]

    def summary(self, stage: str) -> dict[str, Any]:
        """What an earlier stage found."""
        return dict((self.result.finished_stage(stage) or {})["summary"])

    def checkpoints(self, step: str) -> Checkpoints:
        return Checkpoints(self.result.work / step)

    def each(
        self, step: str, label: str, function: Callable[[Any, Any], BlockResult], shared: Any, items: Sequence[Any]
    ) -> Iterator[BlockResult]:
        """`function(shared, item)` for each item in order, on the workers. Finished items are not run again."""
        return self._run(step, label, _Step(function, shared, self.checkpoints(step), returns=True), items)

    def total(
        self, step: str, label: str, function: Callable[[Any, Any], BlockResult], shared: Any, items: Sequence[Any]
    ) -> BlockResult:
        """The same, with the entries added up key by key."""
        total: BlockResult = {}
        for entry in self.each(step, label, function, shared, items):
            total |= {key: total.get(key, 0) + value for key, value in entry.items()}
        return total

    def store_each(
        self, step: str, label: str, function: Callable[[Any, Any], BlockResult], shared: Any, items: Sequence[Any]
    ) -> None:
        """The same, for entries that only workers will read from the step's ledger."""
        for _ in self._run(step, label, _Step(function, shared, self.checkpoints(step), returns=False), items):
            pass

    def once(self, step: str, label: str, function: Callable[[Any, None], BlockResult], shared: Any) -> BlockResult:
        (entry,) = self.each(step, label, function, shared, [None])
        return entry

    def block_results(self, stage: str, label: str) -> Iterator[BlockResult]:
        """What a stage's visitor returned for each block of the scan."""
        return self.each(
            f"blocks-{stage}",
            label,
            damaged_checkpoint,
            self.checkpoints(f"blocks-{stage}"),
            range(len(self.plan.preprocessing.grid)),
        )

    def _run(self, name: str, label: str, step: "_Step", items: Sequence[Any]) -> Iterator[BlockResult]:
        done = self.checkpoints(name).done()
        self.progress.start(label, len(items), len(done))
        tickets = ((index, index in done, item) for index, item in enumerate(items))
        for index, entry in enumerate(self.engine.map(_block, step, tickets)):
            self.confirm_lock()
            if index not in done:
                self.progress.advance()
            yield entry


@dataclass(frozen=True)
class _Step:
    function: Callable[[Any, Any], BlockResult]
    shared: Any
    checkpoints: Checkpoints
    returns: bool


def damaged_checkpoint(checkpoints: Checkpoints, index: int) -> BlockResult:
    raise InputError(f"the scratch file {checkpoints.location}/{index}.npz is damaged. Start again with --overwrite")


def _block(step: _Step, ticket: tuple[int, bool, Any]) -> BlockResult:
    index, done, item = ticket
    entry = step.checkpoints.load(index) if done else None
    if entry is None:
        entry = step.function(step.shared, item)
        step.checkpoints.save(index, entry)
    return entry if step.returns else {}
