"""Raw counts of a push-broom camera become reflectance."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, measured, run, summary_of, warned

import specloom
from specloom import InputError

AXIS = np.linspace(1000, 2400, 60)
RNG = np.random.default_rng(0)
BROAD = 0.8 - 0.5 * np.exp(-(((AXIS - [[1300], [1700], [2200]]) / 170) ** 2))
TRUE = RNG.dirichlet([0.3] * 3, (30, 24)) @ BROAD
LAMP, DARK = RNG.uniform(20_000, 30_000, (24, 60)), RNG.uniform(900, 1100, (24, 60))
SAVED = {"unmix.method": "none", "baseline.save": True}


def envi(name, light, extra="", axis=AXIS, dark=DARK):
    counts = np.random.default_rng(len(name)).normal(light + dark, 10).round()
    counts.transpose(0, 2, 1).astype("<u2").tofile(f"{name}.raw")
    sizes = "lines = {}\nsamples = {}\nbands = {}\n".format(*counts.shape)
    kind = "data type = 12\ninterleave = bil\nbyte order = 0\nwavelength units = nm\n"
    Path(f"{name}.hdr").write_text(f"ENVI\n{sizes}{kind}{extra}\nwavelength = {{{', '.join(map(str, axis))}}}\n")
    return f"{name}.hdr"


def frames(level):
    return np.broadcast_to(level, (9, 24, 60))


@pytest.mark.usefixtures("on_threads")
def test_frames_beside_a_scan_are_found_and_are_no_acquisitions():
    Path("in").mkdir()
    lamp = LAMP * (np.arange(24) != 5)[:, None]
    envi("in/a", TRUE * lamp, "tint = 10")
    envi("in/WHITEREF_a", frames(0.99 * lamp / 2), "tint = 5")
    envi("in/DARKREF_a", frames(0))
    command = (
        "campaign",
        "in",
        "-o",
        "out",
        "--no-prefect",
        "--set",
        "baseline.save=true",
        "--set",
        "read.white_reflectance=0.99",
    )
    cli(*command)
    tree, alive = specloom.open("out/a.zarr"), np.arange(24) != 5
    assert list(summary_of("out")) == ["a.hdr"] and np.isnan(tree["baseline/intensity"][:, 5]).all()
    np.testing.assert_allclose(tree["baseline/intensity"][:, alive], TRUE[:, alive], atol=0.004)
    assert len(tree["unmix/spectra"]) == 3 and "baseline" not in warned(tree)
    envi("in/DARKREF_a", frames(50))
    assert "already" not in cli(*command).stdout
    assert run("in/a.hdr", SAVED | {"read.find_white": False})["baseline/intensity"].max() > 1000
    recipe = Path(__file__).parents[3] / "examples/recipes/nir-camera.toml"
    assert "Reflectance" in cli("run", "in/a.hdr", "-o", "b", "--no-prefect", "--recipe", recipe).stdout


def test_frames_that_are_given_with_a_certificate_and_another_exposure():
    standard = np.linspace(0.5, 0.6, 60)
    np.savetxt("standard.csv", np.c_[AXIS, 100 * standard], delimiter=",")
    given = {
        "white": envi("w", frames(2 * standard * LAMP + 300)),
        "dark": envi("d", frames(0)),
        "white_dark": envi("wd", frames(300)),
    }
    given |= {"white_exposure": 2, "white_spectrum": "standard.csv", "absorbance": True}
    tree = run(envi("scan", TRUE * LAMP), SAVED | {"read": given})
    np.testing.assert_allclose(tree["baseline/intensity"], -np.log10(TRUE), atol=0.005)
    assert warned(tree) == ""


def test_frames_that_do_not_suit():
    scan, white, dark = envi("scan", TRUE * LAMP), envi("w", frames(LAMP)), envi("d", frames(0))
    with pytest.raises(InputError, match="swapped"):
        run(scan, {"read.white": dark, "read.dark": white})
    with pytest.raises(InputError, match="axis is not that of"):
        run(scan, {"read.white": envi("other", frames(LAMP), axis=AXIS + 100)})
    assert "Stripes" in warned(run(scan, SAVED | {"read.white": envi("narrow", frames(LAMP)[:, :8], dark=1000)}))
    clipped = np.fromfile("w.raw", "<u2").clip(0, 28_000)
    clipped.tofile("w.raw")
    assert "saturated" in warned(run(scan, SAVED | {"read.white": white}))


def test_measured_broad_spectra_keep_their_baseline_with_no_warning_about_it():
    import xarray

    grid = np.load(measured("cameras/swir_grid.npz"))
    axis = xarray.Variable("spectral", grid["axis"], {"units": "nm"})
    tree = run(xarray.DataArray(grid["intensity"], {"spectral": axis}, ("y", "x", "spectral")))
    assert tree.attrs["specloom"]["recipe"]["baseline"]["method"] == "none"
    assert "baseline" not in warned(tree) and "strain" not in warned(tree)
