"""The files were written by R itself: see open_specy/make.R."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, run, write_cube

from specloom import InputError
from specloom.storage.files.location import Location
from specloom.storage.libraries.library import read_library

FILES, AXIS = Path(__file__).parent / "open_specy", np.arange(402, 1800, 12.0)


def lines(*centres):
    return sum(1 / (1 + ((AXIS - centre) / 20) ** 2) for centre in centres)


@pytest.mark.parametrize("name", ["table.rds", "by-technique.rds"])
def test_entries_come_with_their_names_classes_and_own_ranges(name):
    first, second, third = read_library(Location.of(FILES / name)).entries
    assert (first.name, first.folder, first.technique) == ("polyéthylène", "poly(ethylene), wax", "Raman")
    assert (third.name, third.folder, third.technique) == ("c3", "", "infrared")
    np.testing.assert_array_equal(second.axis, AXIS[AXIS <= 1700])
    np.testing.assert_allclose(second.values, lines(800, 1500)[AXIS <= 1700], atol=1e-3)


def test_only_the_entries_of_the_datas_technique_are_used():
    noise = np.random.default_rng(0).normal(0, 1, (2, len(AXIS)))
    source = write_cube("in.zarr", 500 * np.array([lines(500, 1100), lines(650, 1300)]) + noise, AXIS)
    recipe = {"unmix.method": "none", "fingerprint.library": str(FILES / "by-technique.rds")}
    with pytest.raises(InputError, match=r"mixes techniques.*set read\.technique"):
        run(source, recipe)
    raman = run(source, recipe | {"read.technique": "other", "fingerprint.class_folders": 1})["fingerprint"]
    assert raman["names"].values.tolist() == ["poly(ethylene), wax", "mineral"]
    assert raman["best"][0] == 0 and raman["status"].values.tolist() == [0, 2]
    infrared = run(source, recipe | {"read.technique": "infrared"}, "infrared.zarr")["fingerprint"]
    assert infrared["names"].values.tolist() == ["c3"] and infrared["status"].values.tolist() == [2, 0]
    assert "quartz" in cli("library", FILES / "table.rds").stdout


def test_derivatives_models_and_damaged_files_are_refused():
    shutil.copy(FILES / "table.rds", "medoid_derivative.rds")
    Path("cut.rds").write_bytes((FILES / "table.rds").read_bytes()[:900])
    causes = {FILES / "slopes.rds": "derivatives", "medoid_derivative.rds": "derivatives", "cut.rds": "damaged"}
    for file, cause in (causes | {FILES / "model.rds": "no library"}).items():
        with pytest.raises(InputError, match=cause):
            read_library(Location.of(file))
