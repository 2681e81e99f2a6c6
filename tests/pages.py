"""Using the explorer as a person would."""

import base64
import io
import re
from pathlib import Path

import numpy as np
from PIL import Image


def point(tab, shape, row, column):
    """Where a pixel's centre is on the screen."""
    tab.locator("#explorer-map").scroll_into_view_if_needed()
    box = tab.locator("#explorer-map").bounding_box()
    return box["x"] + (column + 0.5) / shape[1] * box["width"], box["y"] + (row + 0.5) / shape[0] * box["height"]


def drag(tab, start, end):
    tab.mouse.move(*start)
    tab.mouse.down()
    tab.mouse.move(*end, steps=3)
    tab.mouse.up()


def saved(place, kind):
    with place.page.expect_download() as download:
        place.get_by_label(f"Save as {kind}").first.click()
    return Path(download.value.path()).read_bytes()


def columns(place):
    """A figure's CSV file, by column."""
    text = saved(place, "CSV").decode("utf-8-sig")
    return dict(
        zip(text.partition("\n")[0].split(","), np.genfromtxt(io.StringIO(text), delimiter=",", skip_header=1).T)
    )


def curves(tab):
    return columns(tab.locator("#explorer-spectrum"))


def picture(title, page="result.zarr/report.html"):
    """(y, x, 3): the picture of this title, as a page without scripts shows it."""
    packed = re.search(rf'src="data:image/png;base64,([^"]+)" alt="{title}"', Path(page).read_text())[1]
    return np.array(Image.open(io.BytesIO(base64.b64decode(packed))).convert("RGB"))
