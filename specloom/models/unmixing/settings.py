"""The settings of unmixing. A declaration imports this, so it loads nothing heavy."""

from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from specloom.declarations.settings import Positive, Settings, Switch, Whole, setting

MOST_COMPONENTS = 64

_FITS_SPECTRA = {"unmix.method": ("bh", "mcr")}
_USES_FACETS = {"unmix.method": ("bh",), "unmix.fit": ("facets",)}
_of_mcr = partial(setting, needs={"unmix.method": ("mcr",)})


class Unmix(Settings):
    method: Literal["bh", "bayes", "mcr", "none"] = setting(
        "bh", "bh, bayes, mcr or none", "Bounding hyperplanes, a Gibbs sampler, or MCR-ALS"
    )
    model: Literal["auto", "substances", "phases", "linear"] = setting(
        "auto",
        "auto, substances, phases or linear",
        "`bh`: what becomes of bands that shift. `auto` is `substances`, or `linear` for very broad spectra",
        needs=_USES_FACETS,
    )
    matrix: Literal["auto", "always", "never"] = setting(
        "auto",
        "auto, always or never",
        "Take a substance that is never absent out of the other spectra",
        needs=_USES_FACETS | {"unmix.model": ("auto", "substances", "phases"), "unmix.spectra": (None,)},
    )
    variants: Literal["merged", "components"] = setting(
        "merged",
        "merged or components",
        "Whether the orientations of a crystal are one component, or each a component",
        needs=_USES_FACETS | {"unmix.model": ("auto", "substances"), "unmix.spectra": (None,)},
    )
    fit: Literal["facets", "one-sided"] = setting(
        "facets", "facets or one-sided", "`one-sided` is the published fit: two components, and the linear model"
    )
    components: Literal["auto"] | Annotated[Whole, Field(ge=1, le=MOST_COMPONENTS)] = setting(
        "auto", "auto, or 1 to 64", "The number of components"
    )
    nonnegative: Switch = setting(
        False, "true or false", "Allow no negative concentration, even from noise", needs=_FITS_SPECTRA
    )
    sum_to_one: Switch = setting(
        False, "true or false", "Make each spectrum's concentrations sum to 1", needs=_FITS_SPECTRA
    )
    spectra: str | None = setting(
        None,
        "a path",
        "Spectra to fit as they are: an earlier result, a saved model, or a table or folder of references",
        path=True,
    )

    @property
    def count(self) -> int | None:
        """The number of components, unless it is to be found."""
        return None if self.components == "auto" else self.components

    @property
    def counts_substances(self) -> bool:
        return self.method == "bh" and self.model != "linear" and self.fit == "facets"


class Mcr(Settings):
    nonnegative: Literal["both", "concentrations", "spectra", "none"] = _of_mcr(
        "both", "both, concentrations, spectra or none", "What may not be negative"
    )
    closure: Switch = _of_mcr(False, "true or false", "Make each spectrum's concentrations sum to 1")
    unimodal: Switch = _of_mcr(False, "true or false", "Give each concentration one maximum along the series")
    known: str | None = _of_mcr(None, "a path", "Spectra that are held fixed: a table, a folder or a cube", path=True)
    iterations: Whole = _of_mcr(2000, "a whole number from 1 up", "The most rounds", ge=1)
    tolerance: Positive = _of_mcr(1e-4, "a positive number", "It stops when the spectra change by less than this share")
