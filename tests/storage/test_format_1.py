"""Stores of format 1 must open in every later release, so the archive that holds these two is never made again.

The cube is a simulated mixture of two substances, and the result has every stage.
"""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from helpers import cli, run

import specloom
from specloom.kernels.angles import match_spectra
from specloom.storage.cubes.dimensions import free_name


@pytest.fixture(autouse=True)
def stores(tmp_path):
    with tarfile.open(Path(__file__).parent.parent / "fixtures/format-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # which Python 3.11 gained in a patch
        archive.extractall(tmp_path)


def test_the_result_opens_whole():
    tree = specloom.open("result.zarr")
    members = zarr.open_group("result.zarr", mode="r").members(max_depth=None)
    arrays = {name: member for name, member in members if isinstance(member, zarr.Array)}
    stages = {"reduce", "scan", "baseline", "unmix", "fingerprint", "superres", "remixed", "stream", "peaks"}
    assert {name.partition("/")[0] for name in arrays} == stages
    for name, array in arrays.items():
        np.testing.assert_array_equal(tree[name].values, array[...], name)
    np.testing.assert_allclose(specloom.remix(tree), arrays["remixed/intensity"][...], rtol=1e-4, atol=1e-3)


def test_the_result_is_described_reported_and_exported():
    assert "first" in cli("info", "result.zarr").stdout
    cli("report", "result.zarr", "-o", "report.html")
    assert "Watch list" in Path("report.html").read_text()
    cli("export", "result.zarr", "-o", "files")
    assert {".csv", ".tif", ".hdr"} <= {path.suffix for path in Path("files").rglob("*")}


def test_the_cube_is_processed_and_the_result_lends_its_spectra():
    old, new = specloom.open("result.zarr"), run("cube.zarr", {"unmix.spectra": "result.zarr"}, "new.zarr")
    assert match_spectra(new["unmix/spectra"].values, old["unmix/spectra"].values)[2].max() < 0.1
    assert new["unmix/residual"].max() < 0.2


def test_no_coordinate_of_a_series_can_take_the_name_of_a_result_array():
    tree = specloom.open("result.zarr")
    groups = ("scan", "baseline", "unmix", "fingerprint", "peaks")
    names = {name for group in groups for name in tree[group].variables} - {"y", "x"}
    assert [name for name in names if free_name(name) == name] == []
