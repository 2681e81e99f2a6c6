"""Peaks that drift along a series or across a map."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from specloom.declarations.settings import NonNegative, Settings, Whole, setting
from specloom.declarations.stage import Deferred, Output, Stage

if TYPE_CHECKING:
    from specloom.storage.arrays.groups import Record


class Peaks(Settings):
    count: Literal["auto"] | Annotated[Whole, Field(ge=1, le=32)] | None = setting(
        None, "auto, or 1 to 32", "The number of drifting peaks; turns the stage on"
    )
    shape: Literal["gaussian", "lorentzian", "voigt"] = setting(
        "gaussian", "gaussian, lorentzian or voigt", "`voigt` is pseudo-Voigt"
    )
    widths: Literal["auto", "one", "changing"] = setting(
        "auto", "auto, one or changing", "One width for each peak, or widths that change; `auto` lets the fit decide"
    )
    penalty: Literal["auto"] | NonNegative = setting(
        "auto",
        "auto, or a number from 0 up",
        "On movement: 1 over the expected squared step between neighbours; 0 is none",
    )
    background: Literal["auto", "smooth", "exponential"] = setting(
        "auto",
        "auto, smooth or exponential",
        "Fitted with the peaks; `auto` is as many splines of `project` as spare the peaks",
    )


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["peaks"]
    yield "Peaks", f"{summary['count']}, near " + ", ".join(f"{place:.5g}" for place in summary["position"][:8])


STAGE = Stage(
    name="peaks",
    revision=5,
    wanted=lambda recipe: recipe.peaks.count is not None,
    settings={"peaks": Peaks},
    arrays={
        "position": Output("peak, *", "In the units of the axis"),
        "position_std": Output("peak, *", "Its standard error"),
        "height": Output("peak, *", "In the units of the intensities"),
        "fwhm": Output("peak", "The width, in the units of the axis. If widths change, the typical one"),
        "local_fwhm": Output("peak, *", "The width in each spectrum"),
        "lorentzian": Output("peak", "The Lorentzian share of the shape"),
        "residual": Output("*", "The relative misfit"),
        "preview": Output("shown, spectral", "The spectra that the report shows, less their background"),
        "preview_position": Output("peak, shown", "The positions in them"),
        "preview_place": Output("shown", "Their rows in the map, or places in the series"),
    },
    check=Deferred(f"{__name__}.work:check"),
    per_block=Deferred(f"{__name__}.work:per_block"),
    takes_gaps=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
