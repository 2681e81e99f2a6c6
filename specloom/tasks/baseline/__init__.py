"""The baseline-corrected cube, written on request. Its group is itself a cube that `run` can read."""

from specloom.declarations.stage import Deferred, Output, Stage, nothing

STAGE = Stage(
    name="baseline",
    revision=1,
    wanted=lambda recipe: recipe.baseline.save,
    arrays={"intensity": Output("*, spectral", "The corrected cube, on request. The group is itself a cube")},
    per_block=Deferred(f"{__name__}.work:per_block"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    report=nothing,
    export=Deferred(f"{__name__}.export:files"),
)
