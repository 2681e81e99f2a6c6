"""What made a result, and which of its stages still hold when that changes."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from specloom.declarations import preprocessing, registry
from specloom.recipe import Recipe
from specloom.runtime.plan import Plan, stages_for
from specloom.storage.arrays.groups import Record


def installed_revisions() -> dict[str, int]:
    """The revision of every method here: preprocessing, each stage and each reader."""
    stages = {name: stage.revision for name, stage in registry.stages().items()}
    readers = {reader_key(name): reader.revision for name, reader in registry.readers().items()}
    steps = {f"{name} step": step.revision for name, step in registry.steps().items()}
    return {preprocessing.NAME: preprocessing.REVISION} | stages | readers | steps


def reader_key(name: str) -> str:
    return f"{name} reader"


@cache
def code_digest() -> str:
    """Checkpoints are private to the code that wrote them, which may change while the version number stays."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def methods(stages: Iterable[str], readers: dict[str, int]) -> Record:
    """The part of a result's record that says which software and methods make it."""
    installed, packages, names = installed_revisions(), registry.stage_packages(), [preprocessing.NAME, *stages]
    return {
        "code": code_digest(),
        "revisions": {reader_key(name): number for name, number in readers.items()} | {n: installed[n] for n in names},
        "plugins": {name: packages[name] for name in names if name in packages},
    }


def provenance(plan: Plan, readers: dict[str, int]) -> Record:
    """`methods` for a plan, and the blocks into which its work is cut."""
    blocks = [list(grid.block_shape) for grid in (plan.grid, plan.geometry.tiles())]
    steps = [f"{step['name']} step" for step in plan.recipe.steps]
    return methods([*steps, *(stage.name for stage in plan.stages)], readers) | {"blocks": blocks}


def recorded_revisions(record: Record) -> dict[str, int]:
    """The revisions that made a result. One that states none was made by revision 1 of everything."""
    return dict.fromkeys([preprocessing.NAME, *record.get("stages", ())], 1) | record.get("revisions", {})


def older_methods(record: Record) -> list[str]:
    installed = installed_revisions()
    return [name for name, number in recorded_revisions(record).items() if number < installed.get(name, number)]


def other_methods(record: Record) -> set[str]:
    """The result's methods of which this installation has an older or a newer revision."""
    installed = installed_revisions()
    return {name for name, number in recorded_revisions(record).items() if number != installed.get(name, number)}


def stages_to_keep(recipe: Recipe, stale: Iterable[str], record: Record) -> tuple[str, ...]:
    """The stages that need not run again, if the `stale` stages or methods of the result in `record` must.

    What is redone never builds on a stage that another revision wrote, so such a stage is redone with it.
    """
    stages, redone, foreign = stages_for(recipe), set(stale), other_methods(record)
    before_all = foreign - set(registry.stages())  # the reader and preprocessing
    inputs = {stage.name: registry.upstream(stage) | before_all for stage in stages}
    while True:
        grown = redone | {name for name, earlier in inputs.items() if earlier & redone}
        grown |= {method for name in grown & set(inputs) for method in inputs[name] & foreign}
        if grown == redone:
            break
        redone = grown
    return tuple(stage.name for stage in stages if stage.name not in redone)
