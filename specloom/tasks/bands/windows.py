"""Which channels each band has, and which bands are fitted together."""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.bands import integral
from specloom.kernels.bands.order import ORDERS
from specloom.kernels.bands.window import WindowFit, fewest_channels, fit_window
from specloom.runtime.plan import Plan
from specloom.storage.arrays.stored import Array
from specloom.tasks.bands.request import Band, parse_bands


@dataclass(frozen=True)
class Window:
    """Bands of one shape whose ranges overlap, on one background."""

    bands: list[int]  # by their place in the recipe, in ascending order of position
    ranges: Array  # (line, 2)
    channels: slice
    axis: Array
    shape: str
    orders: tuple[int, ...]  # of the backgrounds that may be chosen; none if the axis has too little of the window

    def fit(self, spectra: Array, order: int, benefit: float = 0.0) -> WindowFit:
        if self.shape == "integral":
            return integral.integrate_window(self.axis, spectra)
        return fit_window(self.axis, spectra, self.ranges, self.shape, order, benefit)


def bands_of(plan: Plan) -> list[Band]:
    return parse_bands(plan.recipe.bands.windows, plan.recipe.bands.shape)


def windows_of(plan: Plan) -> list[Window]:
    """Those that the axis has enough of."""
    bands = bands_of(plan)
    groups: list[list[int]] = []
    for k in sorted(range(len(bands)), key=lambda k: (bands[k].shape, bands[k].low)):
        last = [bands[other] for other in groups[-1]] if groups else []
        if any(bands[k].shape == band.shape != "integral" and bands[k].low < band.high for band in last):
            groups[-1].append(k)
        else:
            groups.append([k])
    windows = [_window(plan, bands, sorted(group, key=lambda k: bands[k].low + bands[k].high)) for group in groups]
    return [window for window in windows if window.orders]


def _window(plan: Plan, bands: list[Band], group: list[int]) -> Window:
    ranges, shape = np.array([(bands[k].low, bands[k].high) for k in group]), bands[group[0]].shape
    channels = slice(
        int(np.searchsorted(plan.axis, ranges.min())), int(np.searchsorted(plan.axis, ranges.max(), "right"))
    )
    axis, asked = plan.axis[channels], plan.recipe.bands.order
    orders: tuple[int, ...] = ORDERS if asked == "auto" else (asked,)
    count = len(np.unique(axis))
    if shape == "integral":
        orders = (1,) * (count >= integral.FEWEST_CHANNELS)
    else:
        orders = tuple(order for order in orders if fewest_channels(len(group), shape, order) <= count)
    return Window(group, ranges, channels, axis, shape, orders)


def off_the_axis(plan: Plan) -> str:
    """What to say of the bands that cannot be fitted, if any."""
    fitted = {k for window in windows_of(plan) for k in window.bands}
    lost = [f"{band.name} ({band.low:g} to {band.high:g})" for k, band in enumerate(bands_of(plan)) if k not in fitted]
    axis = f"{plan.axis[0]:g} to {plan.axis[-1]:g} {plan.units}".strip()
    return f"axis, which runs from {axis}, has too few channels for the band {', '.join(lost)}" if lost else ""
