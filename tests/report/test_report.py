import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import zarr
from helpers import run, write_cube

from specloom.report.layers import Layer, binned
from specloom.report.pictures import preview
from specloom.storage.arrays.stored import create_array
from specloom.storage.files.location import Location


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.sources, self.text = [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.sources += [value for name, value in attributes if name in ("src", "href") and value != "data:,"]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_whole_self_contained_and_keeps_text_as_text(scene):
    hostile, data = "<script>alert(1)<script>$x^$", scene.measure()
    data[0, 0] = 0
    source = write_cube(f"{hostile}.zarr", data)
    for name in ("y", "x", "spectral"):
        zarr.open_array(f"{source}/{name}").attrs["units"] = hostile
    run(source, {"superres.fwhm": 0.4})
    page = Page("result.zarr/report.html")
    for words in (
        hostile,
        "What is there",
        "Colour composite",
        "Residual",
        "restored",
        "were masked",
        "superres.ridge",
    ):
        assert words in page.text
    assert Path("result.zarr/report.html").read_text().count("<script") == 2  # the data, and our own
    assert len(page.sources) == 13 and all(source.startswith("data:image/") for source in page.sources)
    for source in page.sources:
        if source.startswith("data:image/svg"):
            picture = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
            assert not any("script" in element.tag for element in picture.iter())


def test_the_scale_bar_is_true(scene):
    run(write_cube("in.zarr", scene.measure(), pixel=2.0))
    share, length = re.search(r'"width: ([\d.]+)%">(\d+) µm', Path("result.zarr/report.html").read_text()).groups()
    assert float(share) / 100 * 52 * 2.0 == pytest.approx(float(length), rel=1e-3)


@pytest.mark.parametrize("pixels", [np.s_[0], np.s_[0, 0], np.s_[:1], np.s_[:, :1]])
def test_series_and_thin_maps_have_a_report(scene, pixels):
    run(scene.measure()[pixels])
    assert "What is there" in Page("result.zarr/report.html").text


def test_a_large_map_is_averaged_down():
    values = np.random.default_rng(0).random((1100, 1500), "f4")
    values[:4, :4], values[4, 0] = np.nan, np.nan
    array = create_array(Location.of("map"), ("y", "x"), values.shape, chunks=(100, 90))
    array.write(..., values)
    with pytest.warns(RuntimeWarning):
        expected = np.nanmean(values.reshape(275, 4, 375, 4), axis=(1, 3))
    np.testing.assert_allclose(preview(array), expected, rtol=1e-5)


def test_a_bin_shows_its_commonest_cluster_but_any_particle():
    codes = np.array([[0, 0, 1, 2, np.nan], [0, 4, np.nan, 2, np.nan], [3, 1, 1, 1, 0]])
    things = Layer("codes", "", codes.shape, lambda *block: codes[block], kinds=[("", "")] * 5)
    highest, commonest = binned([things, replace(things, is_partition=True)], np.s_[0:3, 0:5], (2, 2))
    np.testing.assert_array_equal(highest, [[4, 2, np.nan], [3, 1, 0]])
    np.testing.assert_array_equal(commonest, [[0, 2, np.nan], [1, 1, 0]])
