"""The particles on a filter or the grains in a tablet: each one's substance, size and shape, and their statistics."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator

from specloom.declarations.settings import Names, NonNegative, Positive, Settings, Switch, setting
from specloom.declarations.stage import Deferred, Output, Stage

if TYPE_CHECKING:
    from specloom.recipe import Recipe
    from specloom.storage.arrays.groups import Record


class Particles(Settings):
    enabled: Switch = setting(False, "true or false", "Find the connected domains of each substance")
    source: Literal["auto", "library", "model", "clusters", "unmix"] = setting(
        "auto",
        "auto, library, model, clusters or unmix",
        "The maps in which they are found; `auto` is the first there is",
    )
    matrix: Names = setting(
        ("auto",), "auto, none, or names", "What the particles lie on or in; `auto` is a substance that fills the map"
    )
    least_size: NonNegative = setting(0.0, "a number from 0 up", "The least diameter that counts, in the map's units")
    classes: Annotated[tuple[Positive, ...], AfterValidator(lambda sizes: tuple(sorted(set(sizes))))] = setting(
        (), "diameters, such as [10,50,100]", "The borders between size classes; by default 1, 2, 5, 10 and so on"
    )


def _conflicts(recipe: "Recipe") -> Iterator[str]:
    source, has_library = recipe.particles.source, bool(recipe.fingerprint.library)
    asked = {"library": has_library, "model": recipe.predict.model, "clusters": recipe.cluster.is_wanted}
    if recipe.particles.enabled and not asked.get(source, True):
        yield f"particles.source = {source} needs --{source}"
    if recipe.particles.enabled and recipe.unmix.method == "none" and (source == "unmix" or not any(asked.values())):
        yield "particles are found in unmixed maps or with --library. Leave unmix.method on, or use a library's maps"


def _headline(record: "Record") -> Iterator[tuple[str, str]]:
    summary = record["stages"]["particles"]
    kinds = ", ".join(f"{row['count']:,} of {row['name']}" for row in summary["substances"][:6])
    more = ", …" * (len(summary["substances"]) > 6)
    yield "Particles", f"{summary['all']['count']:,} ({kinds}{more})" if kinds else "none"
    if kinds:
        sizes = " / ".join(f"{summary['all'][key]:.3g}" for key in ("D10", "D50", "D90"))
        yield "Diameters D10 / D50 / D90", f"{sizes} {summary['units']}".strip()
    if frames := summary.get("frames"):
        yield "In each frame", f"{frames[0]:,} at first, {max(frames):,} at most, {frames[-1]:,} at last"
    if summary["matrix"]:
        yield "Not counted", ", ".join(summary["matrix"]) + ", as the filter or matrix"


def _columns(summary: "Record") -> dict[str, Any]:
    whole = summary["all"]
    columns = {"particles": whole["count"], "fibres": whole["fibres"]}
    columns |= {f"particles {key.replace('_', ' ')}": whole.get(key) for key in ("area_share", "D10", "D50", "D90")}
    return columns | {f"particles of {row['name']}": row["count"] for row in summary["substances"][:20]}


STAGE = Stage(
    name="particles",
    revision=1,
    wanted=lambda recipe: recipe.particles.enabled,
    settings={"particles": Particles},
    after=("unmix", "fingerprint", "cluster", "predict"),
    arrays={
        "label": Output("*", "Each pixel's particle, counted from 1; 0 is none"),
        "signal": Output("*", "The strength of the strongest substance, other than the matrix"),
        "substance": Output("particle", "The library's name for its mean spectrum, or else the component's"),
        "status": Output("particle", "Of that name: 0 confident, 1 tentative, 2 unknown"),
        "score": Output("particle", "How well its mean spectrum agrees with that substance's; 1 is exactly"),
        "centre_y": Output("particle", "In the map's units"),
        "centre_x": Output("particle", "In the map's units"),
        "centre_z": Output("particle", "In a volume"),
        "frame": Output("particle", "In a time-lapse map: the layer in which it was counted, from 0"),
        "area": Output("particle", "In their square. In a volume, this and the lengths are of its outline from above"),
        "volume": Output("particle", "In a volume"),
        "diameter": Output("particle", "That of a disc of equal area; in a volume, of a sphere of equal volume"),
        "feret_max": Output("particle", "The longest distance between parallel tangents"),
        "feret_min": Output("particle", "The shortest"),
        "length": Output("particle", "Of a fibre, along its curve; otherwise `feret_max`"),
        "width": Output("particle", "Of a fibre, its area over its length; otherwise `feret_min`"),
        "fibre": Output("particle", "Whether it is over three times as long as wide"),
        "touches_edge": Output("particle", "Whether it reaches the edge of the map, and so may be larger"),
        "touches_gap": Output("particle", "The same for pixels that are masked or were not measured"),
        "spectra": Output("particle, spectral", "Its mean spectrum, baseline-free"),
    },
    conflicts=_conflicts,
    check=Deferred(f"{__name__}.work:check"),
    takes_stacks=True,
    run=Deferred(f"{__name__}.work:run"),
    headline=_headline,
    columns=_columns,
    report=Deferred(f"{__name__}.report:sections"),
    explore=Deferred(f"{__name__}.explore:exploration"),
    export=Deferred(f"{__name__}.export:files"),
)
