"""The cube rebuilt from its scores, written on request. Its group is itself a cube that `run` can read."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from specloom.declarations.settings import Settings, Switch, setting
from specloom.declarations.stage import Deferred, Output, Stage, nothing

if TYPE_CHECKING:
    from specloom.storage.arrays.groups import Record


class Denoise(Settings):
    save: Switch = setting(False, "true or false", "Also write the cube without its noise, as `denoised/intensity`")


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["denoised"]
    yield "Denoised", f"to {summary['directions']} directions. What lies outside them is lost; scan/remainder maps it"


STAGE = Stage(
    name="denoised",
    revision=1,
    wanted=lambda recipe: recipe.denoise.save,
    settings={"denoise": Denoise},
    arrays={"intensity": Output("*, spectral", "The cube without its noise, on request. The group is itself a cube")},
    conflicts=lambda r: ["denoise.save needs a reduce.method"] * (r.denoise.save and r.reduce.method == "none"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    report=nothing,
    export=Deferred(f"{__name__}.export:files"),
    appendix=True,
)
