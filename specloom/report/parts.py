"""What a section of the report is made of. All text is plain; the template escapes it."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field

# Distinct on white and, added together, on black.
_COLOURS = (
    "#e6402e", "#17a24a", "#2f6fed", "#e0a400", "#c23fd1", "#00aebd",
    "#f07f1e", "#8a63e8", "#8fae1b", "#e8609a", "#a9744f", "#7f8c99",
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


@dataclass(frozen=True)
class Plot:
    title: str
    url: str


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
