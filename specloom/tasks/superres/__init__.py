"""Super-resolved concentration maps."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from specloom.declarations.settings import NonNegative, Settings, Sizes, Switch, Whole, setting
from specloom.declarations.stage import Deferred, Output, Stage

if TYPE_CHECKING:
    from specloom.recipe import Recipe
    from specloom.storage.arrays.groups import Record


class Superres(Settings):
    fwhm: Sizes | None = setting(
        None, "[y, x], or one positive number", "The width of a Gaussian PSF, in the map's units; turns the stage on"
    )
    psf: str | None = setting(
        None, "a path", "A measured PSF (.npy, or a text table) centred in its array; turns the stage on", path=True
    )
    psf_spacing: Sizes | None = setting(
        None, "[y, x], or one positive number", "The step of the measured PSF, if it is not the map's"
    )
    upsample: Whole = setting(2, "1 to 4", "How many times finer the restored maps are", ge=1, le=4)
    ridge: Literal["auto"] | NonNegative | tuple[NonNegative, ...] = setting(
        "auto", "auto, a number from 0 up, or one for each component", "Damps noise; 0 is the published form"
    )
    save_cube: Switch = setting(
        False, "true or false", "Also write the remixed cube, as `remixed/intensity`", affects_results=False
    )

    @property
    def enabled(self) -> bool:
        return self.fwhm is not None or self.psf is not None


def _conflicts(recipe: "Recipe") -> Iterator[str]:
    superres = recipe.superres
    if superres.enabled and recipe.unmix.method == "none":
        yield "superres works on unmixed maps, so unmix.method cannot be none"
    if superres.fwhm and superres.psf:
        yield "give superres.fwhm or superres.psf, not both"
    if superres.psf_spacing and not superres.psf:
        yield "superres.psf_spacing needs superres.psf"
    if superres.save_cube and not superres.enabled:
        yield "superres.save_cube needs superres.fwhm or superres.psf"


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["superres"]
    yield "Super-resolved", f"{summary['upsample']}×, lack of fit {summary['total_lack_of_fit']:.1%}"


STAGE = Stage(
    name="superres",
    revision=1,
    wanted=lambda recipe: recipe.superres.enabled,
    settings={"superres": Superres},
    after=("unmix",),
    arrays={
        "concentrations": Output("component, *", "The same field of view, `upsample` times finer"),
        "refit": Output(
            "component, +, y_measured, x_measured", "Those maps, blurred again. `+` is a stack's z or time"
        ),
    },
    conflicts=_conflicts,
    check=Deferred(f"{__name__}.work:check"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
