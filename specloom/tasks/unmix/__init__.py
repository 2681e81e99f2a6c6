"""Component spectra and their concentrations."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from specloom.declarations.settings import Settings, Switch, Whole, setting
from specloom.declarations.stage import Deferred, Outcome, Output, Stage
from specloom.report.wording import percent

if TYPE_CHECKING:
    from specloom.recipe import Recipe
    from specloom.runtime.job import Job
    from specloom.storage.groups import Record


class Unmix(Settings):
    method: Literal["bh", "bayes", "none"] = setting(
        "bh", "bh, bayes or none", "Bounding hyperplanes, or a Gibbs sampler"
    )
    components: Literal["auto"] | Annotated[Whole, Field(ge=1, le=64)] = setting(
        "auto", "auto, or 1 to 64", "The number of components"
    )
    nonnegative: Switch = setting(False, "true or false", "Allow no negative concentration, even from noise")
    sum_to_one: Switch = setting(False, "true or false", "Make each spectrum's concentrations sum to 1")
    spectra: str | None = setting(None, "a path", "An earlier result whose spectra are used as they are", path=True)


class Bayes(Settings):
    prior: Literal["gamma", "exponential", "gaussian"] = setting(
        "gamma", "gamma, exponential or gaussian", "The law of the spectra"
    )
    chains: Whole = setting(4, "2 to 32", "Markov chains, run in parallel", ge=2, le=32)
    burn_in: Whole = setting(1000, "a whole number from 0 up", "Sweeps that each chain discards", ge=0)
    sweeps: Whole = setting(2000, "a whole number from 10 up", "Sweeps that it then samples", ge=10)


def _conflicts(recipe: "Recipe") -> Iterator[str]:
    unmix, reduction = recipe.unmix, recipe.reduce.method
    if unmix.method != "none" and reduction == "none":
        yield "reduce.method = none needs unmix.method = none"
    if unmix.spectra and unmix.method != "bh":
        yield "unmix.spectra needs unmix.method = bh"
    if unmix.method == "bayes" and reduction != "pca":
        yield "bayes needs reduce.method = pca"
    if unmix.spectra and reduction != "pca":
        yield "unmix.spectra works only with reduce.method = pca"


def _run(job: "Job") -> Outcome:
    module = "bayes" if job.plan.recipe.unmix.method == "bayes" else "work"
    return Deferred(f"{__name__}.{module}:run")(job)


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["unmix"]
    shares = ", ".join(map(percent, summary["shares"][:8])) + ", …" * (summary["components"] > 8)
    yield "Components", f"{summary['components']} ({shares})"
    yield "Lack of fit", f"{summary['lack_of_fit']:.1%}"


STAGE = Stage(
    name="unmix",
    revision=1,
    wanted=lambda recipe: recipe.unmix.method != "none",
    settings={"unmix": Unmix, "bayes": Bayes},
    uses=("seed",),
    arrays={
        "spectra": Output(
            "component, spectral", "Baseline-free, in the input's units; largest integrated signal first"
        ),
        "concentrations": Output(
            "component, *", "Each map peaks at 1, unless the recipe fixes the scale. Under `bayes` they sum to 1"
        ),
        "residual": Output("*", "The relative misfit of each spectrum"),
        "vertices": Output("component, pc", "The spectra in the subspace"),
        "spectra_std": Output("component, spectral", "`bayes` only: the posterior deviation"),
        "spectra_low": Output("component, spectral", "`bayes` only: the lower end of the 95% interval"),
        "spectra_high": Output("component, spectral", "`bayes` only: the upper end of the 95% interval"),
        "concentrations_std": Output("component, *", "`bayes` only: the posterior deviation"),
        "concentrations_low": Output("component, *", "`bayes` only: the lower end of the 95% interval"),
        "concentrations_high": Output("component, *", "`bayes` only: the upper end of the 95% interval"),
        "psrf": Output("*", "`bayes` only: the PSRF of each spectrum's noise variance"),
    },
    conflicts=_conflicts,
    check=Deferred(f"{__name__}.work:check"),
    per_block=Deferred(f"{__name__}.bayes:per_block"),
    reads_blocks=lambda recipe: recipe.unmix.method == "bayes",
    run=_run,
    headline=_headline,
    columns=lambda summary: {name: summary[name] for name in ("components", "lack_of_fit")},
    report=Deferred(f"{__name__}.report:sections"),
    export=Deferred(f"{__name__}.export:files"),
)
