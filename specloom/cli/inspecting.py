"""Commands that look at what exists."""

import json
from typing import TYPE_CHECKING, Annotated, Any

from specloom.cli.options import Dataset, Settings, argument, build_recipe, option, parse_pair
from specloom.cli.terminal import print_figures, print_summary, short_path
from specloom.errors import InputError

if TYPE_CHECKING:
    from specloom.storage.files.location import Location

ResultPath = Annotated[str, argument("RESULT", "A finished result.")]


def info(
    path: Annotated[str, argument("PATH", "A result, a cube, a saved model, or anything that `ingest` reads.")],
    as_json: Annotated[bool, option(None, "Print everything, as JSON.", "--json")] = False,
    settings: Settings = None,
    dataset: Dataset = None,
) -> None:
    """Describe a result, a cube, a model or a file."""
    from specloom.storage.cubes.describe import describe
    from specloom.storage.files.location import Location

    location = Location.of(path)
    facts = _describe_model(location) or describe(
        location, build_recipe(None, settings, {"read.dataset": dataset}).read
    )
    if as_json:
        print(json.dumps(facts, indent=2))
    elif facts["kind"] in ("cube", "project"):
        if facts["kind"] == "cube":
            print_cube(location, facts)
        entries = facts.get("entries", ())
        if len(entries) > 1:
            print(f"{len(entries)} entries, of which --dataset NAME picks one:")
            print_figures([(" × ".join(map(str, entry["shape"])), entry["name"]) for entry in entries])
    elif facts["kind"] == "model":
        figures = [("Model", f"{facts['model']}, from Specloom {facts['version']}"), ("spectral", _span(facts["axis"]))]
        figures += [*facts.get("figures", ()), *((key, str(value)) for key, value in facts["recipe"].items())]
        print_figures([*figures, *(("Warning", warning) for warning in facts["warnings"])])
    elif facts["status"] == "complete":
        print_summary(facts, location, ("Source", facts["source"]["path"]))
    else:
        status = f"failed: {facts['error']}" if "error" in facts else "unfinished; the same command resumes it"
        print_figures([("Source", facts["source"]["path"]), ("Status", status)])


def _describe_model(location: "Location") -> dict[str, Any] | None:
    from specloom.runtime.model_files import is_model_file, read_model

    location.check_reachable()
    if not is_model_file(location):
        return None

    from specloom.models.predicting.model import Predictor
    from specloom.tasks.predict.output import figures_of, validations

    saved = read_model(location)
    (first, last), trained = saved.axis[[0, -1]].tolist(), {}
    if isinstance(saved.model, Predictor):
        each = validations(saved.model)
        trained = {"validation": each[0], "targets": each, "figures": figures_of(saved.model)}
    return trained | {
        "kind": "model",
        "model": saved.model.kind,
        "format": saved.format,
        "version": saved.version,
        "axis": {"size": len(saved.axis), "first": first, "last": last, "units": saved.units},
        "recipe": json.loads(saved.recipe),
        "warnings": saved.warnings,
    }


def print_cube(location: object, facts: dict[str, Any], brief: bool = False) -> None:
    size = " × ".join(f"{size:,}" for size in facts["shape"][:-1])
    figures = [
        ("Cube", short_path(location)),
        ("Spectra", f"{size} of {facts['dtype']}, {facts['bytes'] / 1e6:,.1f} MB"),
    ]
    figures += [(name, _span(span)) for name, span in facts["coordinates"].items() if name != "sample"]
    shown = {key: value for key, value in facts["metadata"].items() if not brief or key in ("format", "laser_nm")}
    figures += [(key[:30], str(value)[:100]) for key, value in shown.items()]
    print_figures([*figures, *(("Warning", warning) for warning in facts["warnings"])])


def _span(span: dict[str, Any]) -> str:
    first, last = (f"{end:g}" if isinstance(end, float) else end for end in (span["first"], span["last"]))
    if span["size"] == 1:
        return f"{first} {span['units']}".strip()
    return f"{span['size']:,} values from {first} to {last} {span['units']}".strip()


def report(
    result: ResultPath, output: Annotated[str, option("FILE.html", "The page to write.", "-o", "--output")]
) -> None:
    """Write a result's report as one self-contained HTML file."""
    from specloom.report.page import write_report
    from specloom.storage.files.distant import remembered
    from specloom.storage.files.location import Location
    from specloom.storage.results.result import open_result

    destination = Location.of(output)
    destination.check_reachable()
    if not destination.name.lower().endswith((".html", ".htm")) or (destination.exists() and not destination.is_file()):
        raise InputError(f"{destination} is not an HTML file. Choose a name like report.html")
    with remembered(Location.of(result)):
        write_report(*open_result(Location.of(result)), destination)
    print_figures([("Report", short_path(destination))])


def profile(
    result: ResultPath,
    start: Annotated[str, option("Y,X", "Where the line starts, in the map's units.", "--from")],
    end: Annotated[str, option("Y,X", "Where it ends.", "--to")],
    band: Annotated[float | None, option("POSITION", "Use this band. By default, the strongest.")] = None,
    output: Annotated[str | None, option("FILE.csv", "Also write the profile here.", "-o", "--output")] = None,
) -> None:
    """Measure the gap between two objects along a line through a super-resolved result."""
    from specloom import api
    from specloom.storage.files.location import Location

    tree = api.open(result)
    cube = api.remix(tree)
    axis = cube["spectral"].values
    if band is None:
        band = float(axis[tree["unmix"].to_dataset()["spectra"].values.sum(axis=0).argmax()])
    if not axis[0] <= band <= axis[-1]:
        raise InputError(f"--band {band:g} is outside the axis, which runs from {axis[0]:g} to {axis[-1]:g}")
    image = cube.isel(spectral=int(abs(axis - band).argmin()))
    line = api.line_profile(image, parse_pair(start, "--from"), parse_pair(end, "--to"))
    units = cube["x"].attrs["units"]
    if output:
        rows = "".join(f"{distance:.8g},{value:.8g}\n" for distance, value in zip(line.distance, line.values))
        Location.of(output).write(f"distance,intensity\n{rows}".encode())
    gap = f"{line.separation:.4g} {units} between the 1/e edges" if line.edges else "two objects are not resolved"
    peaks = " and ".join(f"{peak:.4g}" for peak in line.peaks)
    print_figures(
        [("Band", f"{band:g}"), ("Peaks", f"{peaks} {units} along the line" if peaks else "none"), ("Gap", gap)]
    )


def psf(scan: Annotated[str, argument("SCAN", "A text table of position and intensity across a sharp edge.")]) -> None:
    """Fit the width of a Gaussian PSF to a scan across an edge."""
    from specloom.kernels.superres.resolution import fit_edge
    from specloom.storage.files.location import Location
    from specloom.storage.formats.tables.matrix import read_matrix

    table = read_matrix(Location.of(scan))
    if table.shape[1] != 2:
        raise InputError(f"{scan} has {table.shape[1]} columns; an edge scan has two, position and intensity")
    try:
        fit = fit_edge(*table.T)
    except InputError as error:
        raise InputError(f"{scan}: {error}") from None
    print_figures([("FWHM", f"{fit.fwhm:.4g} ± {fit.fwhm_error:.2g}"), ("Edge at", f"{fit.position:.6g}")])


def library(
    path: Annotated[str, argument("LIBRARY", "A table with an entry in each column, a folder of spectra, or a cube.")],
    alike: Annotated[float, option("COSINE", "List pairs at least this alike (0.95 if not given).")] = 0.95,
    as_json: Annotated[bool, option(None, "Print everything, as JSON.", "--json")] = False,
) -> None:
    """Show what a library holds, and which entries are too alike to tell apart."""
    from specloom.storage.files.location import Location
    from specloom.tasks.fingerprint.library_check import describe_library

    facts = describe_library(Location.of(path), alike)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    names = [name if count == 1 else f"{name} ({count} variants)" for name, count in facts["substances"].items()]
    pairs = [f"{cosine:.3f}  {first} and {second}" for first, second, cosine in facts["alike"]]
    figures = [
        ("Entries", f"{facts['entries']:,}, of {len(names):,} substances"),
        ("Shared range", "{:g} to {:g} {}".format(*facts["range"], facts["units"])),
        ("Substances", ", ".join(names[:200]) + ", … (--json lists all)" * (len(names) > 200)),
        ("Most alike", f"a cosine of {facts['coherence']:.3f} between two substances"),
        *(("Too alike" * (k == 0), pair) for k, pair in enumerate(pairs[:50] + ["…"] * (len(pairs) > 50))),
    ]
    print_figures([*figures, *(("Warning", warning) for warning in facts["warnings"])])


def recipe() -> None:
    """Print a recipe file with every setting, its default and its meaning."""
    from specloom.recipe import settings

    section = ""
    for key, field in settings():
        table, _, name = key.rpartition(".")
        if table != section:
            print(f"\n[{(section := table)}]")
        print(f"# {field.description}. Takes {field.title}.")
        print(f"# {name} =" if field.default is None else f"{name} = {json.dumps(field.default)}")
