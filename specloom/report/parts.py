"""What a section of the report is made of. All text is plain; the template escapes it."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field

# The first six are Okabe and Ito's and the next five Tol's, which colour-blind readers can tell apart.
_COLOURS = (
    "#d55e00", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9",
    "#332288", "#999933", "#882255", "#44aa99", "#aa4499", "#7f8c99",
)  # fmt: skip


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


@dataclass(frozen=True)
class Picture:
    """A map, drawn one image pixel to a map pixel; the page adds its bars."""

    title: str
    url: str
    aspect: float  # width over height
    bar: tuple[float, str]  # the scale bar's share of the width, and its label
    scale: tuple[str, str, str] | None = None  # the colour bar: CSS stops, lowest and highest label
    key: tuple[tuple[str, str], ...] = ()  # colour and label
    colour: str = ""
    layers: tuple[str, ...] = ()  # the keys of its data in the explorer


@dataclass(frozen=True)
class Plot:
    title: str
    url: str
    csv: str = ""  # what it shows


@dataclass(frozen=True)
class Overview:
    """What a stage adds to an acquisition's entry in a campaign's index."""

    substances: tuple[str, ...] = ()  # by which the index can be filtered
    shares: tuple[tuple[str, float], ...] = ()  # each component's label, and its share of the signal
    trends: tuple[tuple[str, float], ...] = ()  # figures that mean the same in every result, to plot against the date


@dataclass(frozen=True)
class Section:
    """A part of the report. All its text is plain, and is escaped.

    Parameters
    ----------
    title, text
        The heading, and a paragraph below it.
    rows, header
        A table of text, and its headings.

    Examples
    --------
    >>> Section("Centroid", "Its mean over the map.", rows=[("Mean", "1002.5")]).title
    'Centroid'
    """

    title: str
    text: str = ""
    plots: list[Plot] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    rows: Sequence[tuple[str, ...]] = ()
    header: tuple[str, ...] = ()
    columns: int = 0  # of pictures; 0 lets the page choose
    places: Sequence[tuple[float, ...]] = ()  # of a table of particles: each one's place in pixels, and its number
