"""The high-resolution cube, written on request: the restored maps times the spectra."""

from specloom.declarations.stage import Deferred, Output, Stage, nothing

STAGE = Stage(
    name="remixed",
    revision=1,
    wanted=lambda recipe: recipe.superres.save_cube,
    after=("superres", "deconvolve"),
    arrays={"intensity": Output("*, spectral", "The high-resolution cube, on request")},
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    report=nothing,
    export=Deferred(f"{__name__}.export:files"),
)
