"""Super-resolved component spectra."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from specloom.declarations.settings import NonNegative, Positive, Settings, Whole, setting
from specloom.declarations.stage import Deferred, Output, Stage

if TYPE_CHECKING:
    from specloom.recipe import Recipe
    from specloom.storage.arrays.groups import Record


class Deconvolve(Settings):
    fwhm: Positive | None = setting(
        None, "a positive number", "The width of a Gaussian instrument line, in the axis's units; turns the stage on"
    )
    line: str | None = setting(
        None, "a path", "A measured line, as columns of position and intensity; turns the stage on", path=True
    )
    upsample: Whole = setting(2, "1 to 4", "How many times finer the restored spectra are", ge=1, le=4)
    ridge: Literal["auto"] | NonNegative = setting("auto", "auto, or a number from 0 up", "Damps noise")

    @property
    def enabled(self) -> bool:
        return self.fwhm is not None or self.line is not None


def _conflicts(recipe: "Recipe") -> Iterator[str]:
    if recipe.deconvolve.enabled and recipe.unmix.method == "none":
        yield "deconvolve works on unmixed spectra, so unmix.method cannot be none"
    if recipe.deconvolve.fwhm and recipe.deconvolve.line:
        yield "give deconvolve.fwhm or deconvolve.line, not both"


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["deconvolve"]
    yield "Spectra sharpened", f"{summary['upsample']}×, lack of fit {max(summary['lack_of_fit']):.1%} at most"


STAGE = Stage(
    name="deconvolve",
    revision=1,
    wanted=lambda recipe: recipe.deconvolve.enabled,
    settings={"deconvolve": Deconvolve},
    after=("unmix",),
    arrays={"spectra": Output("component, spectral", "Without the instrument's line shape, on a finer and even axis")},
    conflicts=_conflicts,
    check=Deferred(f"{__name__}.work:check"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    report=Deferred(f"{__name__}.report:sections"),
    export=Deferred(f"{__name__}.export:files"),
)
