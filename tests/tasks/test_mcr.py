from pathlib import Path

import numpy as np
import pytest
from helpers import RAW, accuracy, run, warned, write_cube
from samples import lines
from series import reaction

from specloom import InputError
from specloom.kernels.angles import match_spectra
from specloom.tasks.unmix.output import component_names

MCR = {"unmix.method": "mcr"}
AXIS = np.linspace(300, 1900, 300)


def test_a_fluorescent_map(scene):
    tree = run(scene.measure(), MCR)
    angle, worst = accuracy(tree, scene)
    assert angle < 8 and worst > 0.99 and warned(tree) == ""
    assert tree["unmix/spectra"].min() >= 0 and tree["unmix/concentrations"].min() >= 0


def test_closure_and_unimodality_along_a_reaction():
    data, spectra, amounts = reaction()
    tree = run(write_cube("in.zarr", data), RAW | MCR | {"mcr.closure": True, "mcr.unimodal": True})
    found = tree["unmix/concentrations"].values[match_spectra(tree["unmix/spectra"].values, spectra)[1]]
    np.testing.assert_allclose(found.sum(axis=0), 1, atol=1e-5)
    np.testing.assert_allclose(found, amounts.T, atol=0.1)


def test_known_spectra_come_first_with_their_names_and_scale():
    data, spectra, amounts = reaction()
    Path("known.csv").write_text(lines([["shift", "product", "intermediate"], *np.c_[AXIS, spectra[:0:-1].T].tolist()]))
    tree = run(write_cube("in.zarr", data), RAW | MCR | {"mcr.known": "known.csv"})
    np.testing.assert_allclose(tree["unmix/spectra"][:2], spectra[:0:-1], rtol=1e-5)
    np.testing.assert_allclose(tree["unmix/concentrations"][:2], amounts.T[:0:-1], atol=0.03)
    assert component_names(tree.attrs["specloom"]) == ["product", "intermediate", "Component 3"]
    with pytest.raises(InputError, match=r"mcr.known holds 2"):
        run("in.zarr", MCR | {"mcr.known": "known.csv", "unmix.components": 1})


def test_limits_are_named(scene):
    assert "Raise mcr.iterations" in warned(run(reaction()[0], RAW | MCR | {"mcr.iterations": 1}))
    with pytest.raises(InputError, match="needs a series"):
        run(scene.measure(), MCR | {"mcr.unimodal": True})
