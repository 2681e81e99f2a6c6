"""The subspace that holds the signal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from specloom.declarations.stage import Deferred, Output, Stage
from specloom.models.subspace.settings import Reduce

if TYPE_CHECKING:
    from specloom.storage.arrays.groups import Record


def _only_if_needed(values: dict[str, Any]) -> dict[str, Any]:
    """Without unmixing nothing is reduced, unless the recipe asks for it or another stage needs the scores."""
    names = ("unmix", "reduce", "stream", "denoise", "cluster")
    unmix, own, stream, denoise, cluster = (s if isinstance(s := values.get(name), dict) else {} for name in names)
    if unmix.get("method") != "none":
        return {}
    if denoise.get("save") or any(cluster.values()):
        return {"reduce": own | {"keep_all": True}}
    return {} if values.get("reduce") or stream.get("order") == "essential" else {"reduce": {"method": "none"}}


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    if "unmix" not in record["stages"] and not record["recipe"]["reduce"].get("keep_all"):
        yield "Components", str(record["stages"]["reduce"]["components"])


STAGE = Stage(
    name="reduce",
    revision=9,
    wanted=lambda recipe: recipe.reduce.method != "none",
    settings={"reduce": Reduce},
    after=(),
    uses=("unmix.components", "unmix.spectra", "unmix.method", "unmix.model", "unmix.fit", "mcr.known"),
    arrays={
        "basis": Output("pc, spectral", "The subspace. It holds the substances, and their variation"),
        "projection": Output(
            "pc, spectral", "If a sample gave the subspace: what the scores were taken on. `basis` refines it"
        ),
        "eigenvalues": Output("order", "The scree: mean squared scores, of the sample if there was one"),
        "weights": Output("spectral", "Each channel's weight in every fit; 1 except under `mnf`"),
        "noise": Output("spectral", "The noise variance of the weighted spectra"),
    },
    implied=_only_if_needed,
    check=Deferred(f"{__name__}.work:check"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    subspace=Deferred(f"{__name__}.output:load_subspace"),
    headline=_headline,
    report=Deferred(f"{__name__}.report:sections"),
    export=Deferred(f"{__name__}.export:files"),
    appendix=True,
)
