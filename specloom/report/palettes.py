"""Colour scales, as stops that were sampled from Matplotlib's. Importing that takes longer than a small map's work."""

import numpy as np

from specloom.storage.arrays.stored import Array

_STOPS = {
    "viridis": "440154 481f70 443983 3b528b 31688e 287c8e 21918c 20a486 35b779 5ec962 90d743 c8e020 fde725",
    "magma": "000004 100b2d 2c115f 51127c 721f81 932b80 b73779 d8456c f1605d fc8961 feb078 fed799 fcfdbf",
    "plasma": "0d0887 3a049a 5c01a6 7e03a8 9c179e b52f8c cc4778 de5f65 ed7953 f89540 fdb42f fbd524 f0f921",
    "cividis": "00224e 003170 2a3f6d 434e6c 575d6d 6a6c71 7d7c78 918b78 a59c74 bcae6c d2c060 e9d34e fee838",
    "coolwarm": "3b4cc0 5470de 6f92f3 8db0fe aac7fd c5d6f2 dddcdc efcebd f7b89c f4987a e7745b d1493f b40426",
}


def levels_of(colour: str) -> Array:
    """Red, green and blue of a colour like #d55e00, from 0 to 1."""
    return np.frombuffer(bytes.fromhex(colour.removeprefix("#")), "u1") / 255


def ramp(palette: str, count: int) -> Array:
    """(count, 3) bytes, from the lowest value's colour to the highest's."""
    stops = np.array([levels_of(stop) for stop in _STOPS[palette].split()])
    places = np.linspace(0, len(stops) - 1, count)
    levels = np.column_stack([np.interp(places, np.arange(len(stops)), part) for part in stops.T])
    return (255 * levels + 0.5).astype("u1")
