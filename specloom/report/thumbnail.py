"""A small picture of a result, for a campaign's index."""

import io

import numpy as np
from PIL import Image, ImageDraw

from specloom.report.layers import Exploration
from specloom.report.parts import Section, colour
from specloom.report.pictures import image_of

_SIZE = (240, 180)


def thumbnail(sections: list[Section], found: Exploration) -> bytes:
    """The composite, or else the first map, or else the spectra."""
    pictures = sorted(
        (picture for section in sections for picture in section.pictures), key=lambda picture: not picture.key
    )
    image = Image.new("RGB", _SIZE, "white")
    if pictures:
        width = min(_SIZE[0], _SIZE[1] * pictures[0].aspect)
        full = image_of(pictures[0]).convert("RGB")
        image = full.resize((round(width), round(width / pictures[0].aspect)), Image.Resampling.BOX)
    else:
        measured = list(found.kept.spectra[:3]) if found.kept else []
        spectra, pen = [part.curve.values for part in found.parts[:6]] or measured, ImageDraw.Draw(image)
        for k, values in enumerate(map(np.nan_to_num, spectra)):
            spectrum = values - values.min()
            heights = (k + 0.95 - 0.9 * spectrum / (spectrum.max() or 1)) * _SIZE[1] / len(spectra)
            pen.line([(j * _SIZE[0] / len(spectrum), y) for j, y in enumerate(heights.tolist())], colour(k))
    buffer = io.BytesIO()
    image.save(buffer, "png")
    return buffer.getvalue()
