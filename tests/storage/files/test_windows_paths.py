"""Paths as Windows has them, as far as they can be tried on another system."""

import os
from pathlib import Path, PureWindowsPath

import pytest

from specloom import InputError
from specloom.cli.options import build_recipe
from specloom.storage.files import location
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import beside, read_recipe_file


class OnWindows(PureWindowsPath):
    def expanduser(self):
        return self

    def resolve(self):
        return OnWindows("C:/Users/lab") / self


@pytest.mark.parametrize(
    "root", [r"D:\raman\2026", "D:/raman", "D:\\", r"\\nas\share\raman", r"maps\new", "file:///D:/raman"]
)
def test_places_nest_and_have_names_on_windows(root, monkeypatch):
    monkeypatch.setattr(location, "Path", OnWindows)
    archive, file = Location.of(root), Location.of(root + r"\day 1\map.wdf")
    assert "\\" not in file.address and file == archive / "day 1/map.wdf"
    assert archive.contains(file) and not file.contains(archive)
    assert file.name == "map.wdf" and file.parent.parent == archive and file.below(archive) == "day 1/map.wdf"
    assert Location.of(beside(file, r"..\refs\PE.txt")).address.endswith("day 1/../refs/PE.txt")
    assert Location.of(beside(file, r"E:\refs")).address == "E:/refs"


def test_os_path_join_on_windows_makes_an_s3_address(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", "\\")
        address = Location.of(r"s3://lab\maps\a.wdf").address
    assert address == "s3://lab/maps/a.wdf"


def test_a_windows_path_elsewhere_is_named_as_such():
    with pytest.raises(InputError, match="is a path on Windows"):
        Location.of(r"D:\results\out.zarr")


def test_backslashes_in_recipes():
    Path("recipe.toml").write_text("fingerprint.library = 'refs\\new'")
    assert read_recipe_file(Location.of("recipe.toml"))["fingerprint.library"] == str(Path("refs/new").resolve())
    for path in (r"C:\refs\new", r"C:\data", r"C:\Users"):  # TOML reads the first as two line ends
        Path("recipe.toml").write_text(f'fingerprint.library = "{path}"')
        with pytest.raises(InputError, match="single quotes"):
            read_recipe_file(Location.of("recipe.toml"))
    assert build_recipe(None, [r"fingerprint.library=C:\refs\new"], {}).fingerprint.library == r"C:\refs\new"
