"""What the report says of particles: statistics, the outlined map, size distributions and the table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from specloom.geometry.geometry import Geometry
from specloom.models.naming.statuses import STATUSES
from specloom.report.charts import curve_plot, short
from specloom.report.layers import binned, layers_of
from specloom.report.layout import layout_of
from specloom.report.palettes import levels_of
from specloom.report.parts import Picture, Plot, Section, colour
from specloom.report.pictures import MASKED_SHADE, bin_factor, colour_picture, pretty_units, preview
from specloom.report.plots import drawing, panels
from specloom.report.wording import percent
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result
from specloom.tasks.particles.statistics import class_names
from specloom.tasks.unmix.output import component_names

_ROWS, _COLOURED = 2000, 11
OTHERS = "#9aa3ad"


def sections(result: Result, record: Record) -> Iterator[Section]:
    summary = record["stages"]["particles"]
    units, substances = pretty_units(summary["units"]), summary["substances"]
    in_units = f" ({units})" * bool(units)
    shades, is_volume = shades_of(record), "volume" in of_stacks(result)
    source = {"library": "library's", "unmix": "unmixed"}.get(summary["source"])
    text = (
        f"Found in the {source} maps, and outlined at half their height. "
        if source
        else "Each is a patch of one label. "
    )
    text += "".join(f"{name} is the filter or matrix, and is not counted. " for name in summary["matrix"])
    if not substances:
        yield Section("Particles", text + "There are none.")
        return
    rows = [
        (
            row["name"],
            *(f"{row[key]:,}" for key in ("count", "confident", "fibres", "cut_off")),
            percent(row["area_share"]),
            *(f"{row[key]:.3g}" for key in ("D10", "D50", "D90")),
        )
        for row in (*substances[:25], {"name": "All"} | summary["all"])
    ]
    header = (
        "Substance",
        "Count",
        "Confident",
        "Fibres",
        "Cut off",
        "Volume" if is_volume else "Area",
        *(f"D{n}{in_units}" for n in (10, 50, 90)),
    )
    text += "Each frame's are counted by themselves, and the picture shows them all. " * ("frames" in summary)
    text += f"Sizes are diameters of {'spheres of equal volume' if is_volume else 'discs of equal area'}"
    text += ", and D10, D50 and D90 are by number."
    yield Section("Particles", text, pictures=[_outlined(result, shades)], rows=rows, header=header, columns=1)

    plots: list[Plot] = []
    classes, shown = class_names(summary["borders"]), substances[:9]
    with drawing(plots, "Size distributions", 2.4 * -(-len(shown) // 3)) as axes:
        for panel, row in zip(panels(axes, len(shown), 3), shown):
            labels = [name.replace(" to ", "–").replace("under ", "<").replace(" and over", "+") for name in classes]
            panel.bar_label(panel.bar(labels, row["classes"], color=shades.get(row["name"], OTHERS)), size=8)
            panel.set(xlabel=f"Diameter{in_units}")
            panel.margins(y=0.15)
            panel.tick_params("x", labelsize=min(9, 48 / len(classes)))
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
            panel.set_title(short(row["name"]).replace("\n", " "), size=10)
    yield Section("Particle sizes", "The number of particles in each size class.", plots)
    if frames := summary.get("frames"):
        yield Section(
            "", plots=[curve_plot("Particles", result.coordinate("particles/time"), np.array(frames), "Time")]
        )
    yield _table(result, units)


def shades_of(record: Record) -> dict[str, str]:
    """The colours of the commonest substances. Components keep their own."""
    named = [row["name"] for row in record["stages"]["particles"]["substances"] if row["name"] != "unknown"][:_COLOURED]
    components = component_names(record) if "unmix" in record["stages"] else []
    return {name: colour(k) for k, name in enumerate(dict.fromkeys([*components, *named])) if name in named}


def _rounded(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _table(result: Result, units: str) -> Section:
    numbers = (
        "centre_y",
        "centre_x",
        "area",
        "diameter",
        "feret_max",
        "feret_min",
        "length",
        "width",
        *of_stacks(result),
    )
    notes = {"fibre": "fibre", "touches_edge": "at the edge", "touches_gap": "at a gap"}
    column = {name: result.read(f"particles/{name}") for name in ("substance", "status", "score", *numbers, *notes)}
    largest = np.argsort(-column["area"], kind="stable")[:_ROWS].tolist()
    rows = [
        (
            str(k + 1),
            str(column["substance"][k]),
            f"{STATUSES[column['status'][k]]}, {column['score'][k]:.2f}".removesuffix(", nan"),
            *(_rounded(column[name][k], 5 if name.startswith("centre") else 3) for name in numbers),
            ", ".join(words for name, words in notes.items() if column[name][k]),
        )
        for k in largest
    ]
    header = (
        "No.",
        "Substance",
        "Match",
        "y",
        "x",
        "Area",
        "Diameter",
        "Longest Feret",
        "Shortest Feret",
        "Length",
        "Width",
        *(name.removeprefix("centre_").replace("v", "V").replace("f", "F") for name in of_stacks(result)),
        "Notes",
    )
    text = f"Largest first, in {units or 'the units of the map'}."
    text += f" These are {_ROWS} of {len(column['area']):,}; the export has all." * (len(column["area"]) > _ROWS)
    centres = [
        column["frame"].tolist()
        if name == "time"
        else _in_pixels(column[f"centre_{name}"], result.read(f"particles/{name}"))
        for name in result.array("particles/label").header.dimensions
    ]
    places = [(*(own[k] for own in centres), k + 1) for k in largest]
    return Section("Each particle", text, rows=rows, header=header, places=places)


def _in_pixels(centres: Array, coordinate: Array) -> list[float]:
    order = np.argsort(coordinate)
    return list(np.interp(centres, coordinate[order], order).round(1).tolist())


def _outlined(result: Result, shades: dict[str, str]) -> Picture:
    """The signal in grey, with each particle tinted and outlined in its substance's colour."""
    signal, labels = preview(result.array("particles/signal")), _binned_labels(result)
    names, owners = np.unique(result.read("particles/substance").tolist(), return_inverse=True)
    tints = np.array([levels_of(shades.get(name, OTHERS)) for name in names])[np.r_[0, owners]]
    top = np.nanpercentile(signal[labels > 0], 90) or 1.0
    zoom = min(max(1024 // max(labels.shape), 1), 8)
    grey, labels = (np.kron(a, np.ones((zoom, zoom), a.dtype)) for a in (np.sqrt(np.clip(signal / top, 0, 1)), labels))
    padded = np.pad(labels, 1)
    inner = [
        padded[1 + dy :, 1 + dx :][: len(labels), : labels.shape[1]] == labels
        for dy, dx in ((-1, 0), (1, 0), (0, -1), (0, 1))
    ]
    pixels = np.repeat(0.95 - 0.7 * grey[..., None], 3, axis=2)
    inside, outline = labels > 0, (labels > 0) & ~np.all(inner, axis=0)
    pixels[inside] = 1 - (0.25 + 0.6 * grey[inside, None]) * (1 - tints[labels[inside]])
    pixels[outline] = 0.7 * tints[labels[outline]]
    pixels[np.isnan(grey)] = np.array(MASKED_SHADE) / 255
    key = [(shade, name) for name, shade in shades.items()]
    key += [(OTHERS, "other or unknown")] * (len(names) > len(shades))
    extent = layout_of(result, "particles/label").extent
    assert extent
    return colour_picture(
        "Each particle, outlined", (255 * pixels).astype("u1"), tuple(key), extent, ["particles/label"]
    )


def _binned_labels(result: Result) -> Array:
    """The highest label in each pixel of the preview, so that small particles stay visible."""
    (layer,) = layers_of(result, "particles/label", [""])
    geometry = Geometry.of_shape(layer.shape)
    factors = geometry.in_plane(bin_factor(geometry), geometry.shape[0])
    small = binned([replace(layer, kinds=[("", "")])], geometry.whole, factors)
    return small.reshape(small.shape[-2:]).astype("u4")


def of_stacks(result: Result) -> tuple[str, ...]:
    """The arrays that only a stack's particles have."""
    geometry = result.array("particles/label").header.geometry
    return ("centre_z", "volume") if geometry.is_volume else ("frame",) * geometry.is_stack
