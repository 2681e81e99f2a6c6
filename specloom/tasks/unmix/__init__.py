"""Component spectra and their concentrations."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Literal

from specloom.declarations.settings import Settings, Whole, setting
from specloom.declarations.stage import Deferred, Output, Stage
from specloom.models.unmixing.settings import Mcr, Unmix
from specloom.report.wording import percent

if TYPE_CHECKING:
    from specloom.recipe import Recipe
    from specloom.storage.arrays.groups import Record


_of_bayes = partial(setting, needs={"unmix.method": ("bayes",)})


class Bayes(Settings):
    prior: Literal["gamma", "exponential", "gaussian"] = _of_bayes(
        "gamma", "gamma, exponential or gaussian", "The law of the spectra"
    )
    chains: Whole = _of_bayes(4, "2 to 32", "Markov chains, run in parallel", ge=2, le=32)
    burn_in: Whole = _of_bayes(1000, "a whole number from 0 up", "Sweeps that each chain discards", ge=0)
    sweeps: Whole = _of_bayes(2000, "a whole number from 10 up", "Sweeps that it then samples", ge=10)


def _conflicts(recipe: "Recipe") -> Iterator[str]:
    unmix, reduction = recipe.unmix, recipe.reduce.method
    if unmix.method != "none" and reduction == "none":
        yield "reduce.method = none needs unmix.method = none"
    if unmix.spectra and unmix.method != "bh":
        yield "unmix.spectra needs unmix.method = bh"
    if unmix.method == "bayes" and reduction != "pca":
        yield "bayes needs reduce.method = pca"
    if recipe.mcr.known and (unmix.method != "mcr" or reduction != "pca"):
        yield "mcr.known needs unmix.method = mcr and reduce.method = pca"
    if unmix.fit == "one-sided" and (unmix.method != "bh" or unmix.components != 2 or unmix.spectra):
        yield "unmix.fit = one-sided needs unmix.method = bh, unmix.components = 2 and no unmix.spectra"
    if unmix.spectra and reduction != "pca":
        yield "unmix.spectra works only with reduce.method = pca"


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["unmix"]
    shares = ", ".join(map(percent, summary["shares"][:8])) + ", …" * (summary["components"] > 8)
    yield "Components", f"{summary['components']} ({shares} of the signal)"
    if owners := summary.get("variant_of"):
        yield "Variants", ", ".join(f"{owners.count(k)} of component {k + 1}" for k in sorted(set(owners)))
    if moves := summary.get("unsteadiness"):
        yield (
            "Steadiness",
            "half of the data give spectra that differ by "
            + ", ".join(f"{move:.0f}°" for move in moves[:8])
            + ", …" * (len(moves) > 8),
        )
    if known := summary.get("known"):
        yield "Given", ", ".join(known[:8]) + ", …" * (len(known) > 8)
    yield (
        "Lack of fit",
        "no measure: each spectrum is a component" if "is_exact" in summary else f"{summary['lack_of_fit']:.1%}",
    )
    allowed = {"drift": "drift of the axis", "gain": "fringes", "artefacts": "artefacts", "matrix": "a matrix"}
    if found := [words for key, words in allowed.items() if summary.get(key)]:
        yield "Allowed for", ", ".join(found)


STAGE = Stage(
    name="unmix",
    revision=14,
    wanted=lambda recipe: recipe.unmix.method != "none",
    settings={"unmix": Unmix, "bayes": Bayes, "mcr": Mcr},
    uses=("seed",),
    arrays={
        "spectra": Output(
            "component, spectral",
            "Baseline-free, in the input's units; largest integrated signal first. Given spectra stay as they are",
        ),
        "concentrations": Output(
            "component, *", "Each map peaks at 1, unless the recipe fixes the scale. Under `bayes` they sum to 1"
        ),
        "residual": Output("*", "The relative misfit of each spectrum"),
        "vertices": Output("component, pc", "The spectra in the subspace"),
        "unsteadiness": Output(
            "component",
            "The degrees by which its bands turn, at most, when it is found from either half of the spectra",
        ),
        "variant_spectra": Output(
            "variant, spectral", "If found: the forms of substances that have several, such as a crystal's orientations"
        ),
        "variant_concentrations": Output("variant, *", "Their maps, which add up to their component's"),
        "variant_of": Output("variant", "The component of each, from 0. Its spectrum is their weighted mean"),
        "shift": Output(
            "component, *",
            "How far the component's bands lie above its stored spectrum's, in the axis's units. NaN where it is faint",
        ),
        "axis_drift": Output(
            "*", "If found: the part of those shifts that all substances share, which is the instrument's"
        ),
        "detector_gain": Output("spectral", "If found: fringes and uneven pixels, as a share of the light"),
        "artefacts": Output("artefact, spectral", "If found: other patterns that are no substance, at unit norm"),
        "spectra_std": Output("component, spectral", "`bayes` only: the posterior deviation"),
        "spectra_low": Output("component, spectral", "`bayes` only: the lower end of the 95% interval"),
        "spectra_high": Output("component, spectral", "`bayes` only: the upper end of the 95% interval"),
        "concentrations_std": Output("component, *", "`bayes` only: the posterior deviation"),
        "concentrations_low": Output("component, *", "`bayes` only: the lower end of the 95% interval"),
        "concentrations_high": Output("component, *", "`bayes` only: the upper end of the 95% interval"),
        "psrf": Output("*", "`bayes` only: the PSRF of each spectrum's noise variance"),
    },
    conflicts=_conflicts,
    fixes_baseline=lambda recipe: recipe.unmix.spectra is not None,
    check=Deferred(f"{__name__}.work:check"),
    per_block=Deferred(f"{__name__}.work:per_block"),
    reads_blocks=lambda recipe: recipe.unmix.method == "bayes",
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    columns=lambda summary: {name: summary[name] for name in ("components", "lack_of_fit")},
    overview=Deferred(f"{__name__}.output:overview"),
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
