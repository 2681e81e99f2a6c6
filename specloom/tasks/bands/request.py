"""The bands and the ratios that a recipe asks for, as users write them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

SHAPES = ("lorentzian", "gaussian", "voigt", "integral")


@dataclass(frozen=True)
class Band:
    name: str
    low: float
    high: float
    shape: str


@dataclass(frozen=True)
class Ratio:
    above: int  # bands, by their place in the recipe
    below: int
    quantity: str


def parse_bands(texts: Sequence[str], shape: str) -> list[Band]:
    bands: list[Band] = []
    for text in texts:
        name, _, window = (part.strip() for part in text.rpartition("="))
        words = [word.strip().lower() for word in window.strip("[]()").split(",")]
        try:
            low, high = sorted(map(float, words[:2]))
        except ValueError:
            low = high = 0
        if not name or len(words) > 3 or not 0 < high - low < math.inf:
            raise ValueError(f"a band is written NAME=LOW,HIGH, such as G=1510,1660, and not {text!r}")
        if words[2:] and words[2] not in SHAPES:
            raise ValueError(f"the band {name} cannot have the shape {words[2]!r}; choose {', '.join(SHAPES)}")
        if "/" in name or name in (band.name for band in bands):
            raise ValueError(f"each band needs a name of its own, with no slash, and {name!r} is not")
        bands.append(Band(name, low, high, words[2] if words[2:] else shape))
    return bands


def parse_ratio(text: str, bands: Sequence[Band]) -> Ratio:
    names = [band.name for band in bands]
    above, _, below = (part.strip() for part in text.partition("/"))
    quantity = "area" if below not in names and below.endswith(" area") else "height"
    below = below.removesuffix(" area").strip() if quantity == "area" else below
    if above not in names or below not in names:
        raise ValueError(
            f"the ratio {text!r} must be A/B, or A/B area, of two of the bands ({', '.join(names) or 'there are none'})"
        )
    ratio = Ratio(names.index(above), names.index(below), quantity)
    if quantity == "height" and "integral" in (bands[ratio.above].shape, bands[ratio.below].shape):
        raise ValueError(f"an integral has no height. Ask for the ratio '{above}/{below} area'")
    return ratio
