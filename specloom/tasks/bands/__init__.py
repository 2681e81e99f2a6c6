"""The position, width, height and area of chosen bands, in every spectrum."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from specloom.declarations.settings import Names, Settings, Whole, setting
from specloom.declarations.stage import Deferred, Output, Stage
from specloom.report.wording import percent
from specloom.tasks.bands.request import parse_bands, parse_ratio

if TYPE_CHECKING:
    from specloom.storage.arrays.groups import Record


class Bands(Settings):
    windows: Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)] = setting(
        (),
        '["NAME=LOW,HIGH", ...]',
        "The bands, each with its own shape after a third comma if wanted; turns the stage on",
    )
    shape: Literal["lorentzian", "gaussian", "voigt", "integral"] = setting(
        "lorentzian", "lorentzian, gaussian, voigt or integral", "`voigt` is pseudo-Voigt, and `integral` fits nothing"
    )
    order: Literal["auto"] | Annotated[Whole, Field(ge=0, le=3)] = setting(
        "auto", "auto, or 0 to 3", "The degree of the background that is fitted with each band"
    )
    ratios: Names = setting((), '["A/B", "A/B area", ...]', "Ratios of two bands' heights, or of their areas")

    @model_validator(mode="after")
    def _readable(self) -> Self:
        bands = parse_bands(self.windows, self.shape)
        for text in self.ratios:
            parse_ratio(text, bands)
        if len(set(self.ratios)) < len(self.ratios):
            raise ValueError("a ratio is asked for twice")
        return self


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["bands"]
    for band in summary["bands"][:8]:
        words = {"position": "at {:.6g}", "fwhm": "{:.3g} wide"} if "fwhm" in band else {"area": "area {:,.6g}"}
        found = [text.format(band[key]["median"]) for key, text in words.items() if key in band]
        where = f" (in {percent(band['found'])} of the spectra)" * (0 < band["found"] < 0.995)
        yield f"Band {band['name']}", (", ".join(found) or "absent") + where
    for ratio in summary["ratios"][:8]:
        yield ratio["name"], f"{ratio['ratio']['median']:.3g}" if "ratio" in ratio else "none"


def _columns(summary: "Record") -> dict[str, Any]:
    columns = {}
    for band in summary["bands"]:
        columns[f"{band['name']} found"] = band["found"]
        columns |= {f"{band['name']} {key}": band[key]["median"] for key in _MEANINGS if key in band}
    return columns | {ratio["name"]: ratio["ratio"]["median"] for ratio in summary["ratios"] if "ratio" in ratio}


_MEANINGS = {
    "position": "In the units of the axis; NaN where the band is absent. Of an integral, its centre of gravity",
    "fwhm": "The full width at half height",
    "height": "Above the background, in the units of the intensities",
    "area": "Of the whole line, with its wings beyond the window. Of an integral, inside the window",
}

STAGE = Stage(
    name="bands",
    revision=3,
    wanted=lambda recipe: bool(recipe.bands.windows),
    settings={"bands": Bands},
    arrays={
        "band": Output("band", "The bands' names"),
        **{name: Output("band, *", meaning) for name, meaning in _MEANINGS.items()},
        **{f"{name}_std": Output("band, *", f"The standard error of `{name}`") for name in _MEANINGS},
        "lorentzian": Output("band, *", "The Lorentzian share of the shape"),
        "residual": Output("band, *", "The root mean square of the window's residual, over its tallest line"),
        "band_pair": Output("band_pair", "The ratios' names"),
        "ratio": Output("band_pair, *", "NaN where either band is absent"),
        "ratio_std": Output("band_pair, *", "Its standard error"),
        "example_measured": Output("band, example, spectral", "The best, median and worst fitted spectrum's window"),
        "example_background": Output("band, example, spectral", "Its fitted background"),
        "example_line": Output("band, example, spectral", "This band's fitted line in it"),
        "example_fitted": Output("band, example, spectral", "The background and all the window's lines"),
    },
    check=Deferred(f"{__name__}.work:check"),
    per_block=Deferred(f"{__name__}.work:per_block"),
    takes_gaps=True,
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    columns=_columns,
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
