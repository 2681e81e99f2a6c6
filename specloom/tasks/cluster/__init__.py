"""Clusters of spectra that have the same shape."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from specloom.declarations.stage import Deferred, Output, Stage
from specloom.models.clustering.settings import Cluster
from specloom.report.parts import Overview
from specloom.report.wording import percent

if TYPE_CHECKING:
    from specloom.recipe import Recipe
    from specloom.storage.arrays.groups import Record


def _conflicts(recipe: "Recipe") -> Iterator[str]:
    if recipe.cluster.is_wanted and recipe.reduce.method == "none":
        yield "clusters are found among the scores, so they need a reduce.method"


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    shares = record["stages"]["cluster"]["shares"]
    yield "Clusters", f"{len(shares)} ({', '.join(map(percent, shares[:8]))}{', …' * (len(shares) > 8)} of the spectra)"


def _shares(summary: "Record") -> dict[str, float]:
    """Only if they are the same clusters from one result to the next."""
    return {f"share of cluster {k + 1}": share for k, share in enumerate(summary["shares"]) if summary["given"]}


STAGE = Stage(
    name="cluster",
    revision=3,
    wanted=lambda recipe: recipe.cluster.is_wanted,
    settings={"cluster": Cluster},
    uses=("seed",),
    arrays={
        "label": Output("*", "From 1, largest first, and 0 where masked"),
        "spectra": Output("cluster, spectral", "The mean of each, from the scores, and baseline-free"),
        "spectra_std": Output("cluster, spectral", "The deviation about that, without the noise"),
        "centres": Output("cluster, spectral", "Cleaned spectra of about unit length. Each pixel goes to the nearest"),
        "plane": Output("direction, *", "The scores at unit length, in the two directions in which they spread most"),
    },
    conflicts=_conflicts,
    check=Deferred(f"{__name__}.work:check"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    columns=lambda summary: {"clusters": len(summary["shares"])} | _shares(summary),
    overview=lambda record: Overview(trends=tuple(_shares(record["stages"]["cluster"]).items())),
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
