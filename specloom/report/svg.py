"""A pair of axes, written as SVG. Importing Matplotlib for the common plots would take as long as a small map."""

import re
from dataclasses import dataclass, field
from html import escape

import numpy as np

from specloom.report.parts import Plot, data_url
from specloom.report.plot_data import Series, csv_of
from specloom.storage.arrays.stored import Array

INK, GREY = "#4a5360", "#9aa3ad"
WIDTH = 792
_RIGHT, _BOTTOM = 14, 40
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass
class Axes:
    """Sizes are in points."""

    height: float
    left: float
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    top: float = 7
    elements: list[str] = field(default_factory=list)

    def across(self, x: Array | float) -> Array:
        low, high = self.x_range
        return np.asarray(self.left + (x - low) / ((high - low) or 1) * (WIDTH - _RIGHT - self.left))

    def down(self, y: Array | float) -> Array:
        low, high = self.y_range
        return np.asarray(self.top + (high - y) / ((high - low) or 1) * (self.height - self.top - _BOTTOM))

    def _path(self, x: Array, y: Array) -> str:
        """It breaks at NaN."""
        known = np.isfinite(x + y)
        steps = np.where(np.r_[False, known[:-1]], "L%.1f %.1f", "M%.1f %.1f")[known].tolist()
        return "".join(steps) % tuple(np.c_[self.across(x[known]), self.down(y[known])].ravel().tolist())

    def line(self, x: Array, y: Array, colour: str, width: float = 1.1) -> None:
        self.elements.append(f'<path d="{self._path(x, y)}" fill="none" stroke="{colour}" stroke-width="{width}"/>')

    def band(self, x: Array, low: Array, high: Array, colour: str) -> None:
        outline = self._path(np.r_[x, x[::-1]], np.nan_to_num(np.r_[low, high[::-1]]))
        self.elements.append(f'<path d="{outline}Z" fill="{colour}" opacity="0.25"/>')

    def dot(self, across: Array | float, down: Array | float, colour: str) -> None:
        self.elements.append(f'<circle cx="{across:.1f}" cy="{down:.1f}" r="3" fill="{colour}"/>')

    def text(
        self,
        across: Array | float,
        down: Array | float,
        words: str,
        anchor: str = "middle",
        colour: str = INK,
        size: int = 10,
        turn: int = 0,
    ) -> None:
        style = (
            f'transform="translate({across:.1f} {down:.1f}) rotate({turn})" text-anchor="{anchor}" font-size="{size}"'
        )
        self.elements.append(f'<text {style} fill="{colour}">{escape(_NOT_XML.sub(" ", words), quote=False)}</text>')

    def x_axis(self, label: str, least_step: float = 0) -> None:
        floor, places = self.height - _BOTTOM, ticks(*self.x_range, 9, least_step)
        marks = "".join(f"M{self.across(x):.1f} {floor}v3.5" for x in places)
        self.elements.append(f'<path d="M{self.left} {floor}H{WIDTH - _RIGHT}{marks}" stroke="{GREY}"/>')
        for x in places:
            self.text(self.across(x), floor + 15, f"{x:.10g}")
        self.text((self.left + WIDTH - _RIGHT) / 2, floor + 30, label)

    def y_axis(self, label: str, labelled: dict[float, str]) -> None:
        marks = "".join(f"M{self.left} {self.down(y):.1f}h-3.5" for y in labelled)
        self.elements.append(f'<path d="M{self.left} {self.top}V{self.height - _BOTTOM}{marks}" stroke="{GREY}"/>')
        for y, words in labelled.items():
            self.text(self.left - 6, self.down(y) + 3.5, words, "end")
        self.text(14, (self.top + self.height - _BOTTOM) / 2, label, turn=-90)

    def plot(self, title: str, x_label: str, series: list[Series]) -> Plot:
        size = f'width="{WIDTH}pt" height="{self.height:g}pt" viewBox="0 0 {WIDTH} {self.height:g}"'
        style = 'font-family="DejaVu Sans, Verdana, sans-serif" stroke-linejoin="round"'
        text = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}>{"".join(self.elements)}</svg>'
        return Plot(title, data_url("svg+xml", text.encode()), csv_of((x_label, *each) for each in series))


def ticks(low: float, high: float, most: int, least_step: float = 0) -> list[float]:
    """Round numbers between the two."""
    rough = max((high - low) / most, least_step) or 1.0
    power = 10.0 ** np.floor(np.log10(rough))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
    return [float(k * step) for k in range(int(np.ceil(low / step)), int(np.floor(high / step)) + 1)]


def padded(values: Array, share: float) -> tuple[float, float]:
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = share * float(np.ptp(known)) or 1.0
    return float(known.min()) - margin, float(known.max()) + margin
