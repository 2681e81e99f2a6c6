import numpy as np
import pytest
import zarr
from helpers import CLEAN, RAW, cli, correlation, run, write_cube

import specloom
from specloom import InputError, kernels
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene


@pytest.mark.parametrize("width", [2, 5])
def test_tiles_leave_no_seams(width):
    scene = make_scene("grains", (300, 280), 48, 2, blur=width, **CLEAN)
    data = scene.measure()
    data[255:257, 100] = np.nan
    tree = run(write_cube("in.zarr", data), RAW | {"superres.fwhm": width / 10})
    ridge = tree.attrs["specloom"]["recipe"]["superres"]["ridge"][0]
    whole = kernels.ipls(tree["unmix/concentrations"].values[0], kernels.gaussian_blur((width, width)), ridge)
    np.testing.assert_allclose(tree["superres/concentrations"][0], whole.fine, atol=0.01)


def test_wires_lack_of_fit_remix_and_profile():
    scene = make_scene("wires", (48, 48), 200, 2, blur=10, snr=30, **CLEAN)
    data = scene.measure()
    tree = run(write_cube("in.zarr", data), RAW | {"superres.fwhm": 1.0, "superres.save_cube": True})
    spectra, fine = tree["unmix/spectra"].values, tree["superres/concentrations"]
    for true, found, _ in zip(*match_spectra(spectra, scene.spectra)):
        assert correlation(fine.values[found], scene.sharp[true]) > 0.9
    np.testing.assert_allclose(fine["x"].values.reshape(-1, 2).mean(axis=1), tree["unmix/x"], atol=1e-12)

    summary = tree.attrs["specloom"]["stages"]["superres"]
    maps = tree["unmix/concentrations"].values
    refit = tree["superres/refit"].values
    assert summary["lack_of_fit"] == pytest.approx(np.linalg.norm(maps - refit) / np.linalg.norm(maps), rel=1e-3)
    total = np.linalg.norm(data - np.einsum("kyx,kl->yxl", refit, spectra)) / np.linalg.norm(data)
    assert summary["total_lack_of_fit"] == pytest.approx(total, rel=1e-3)

    lazy, expected = specloom.remix("result.zarr"), np.einsum("kyx,kl->yxl", fine, spectra)
    assert lazy.chunks is not None
    np.testing.assert_allclose(lazy, expected, atol=0.01)
    np.testing.assert_allclose(tree["remixed/intensity"], expected, atol=0.01)

    both = (fine / fine.max(("y", "x"))).sum("component")
    assert 0 < specloom.line_profile(both, (2.35, 1.2), (2.35, 3.5)).separation < 0.25  # they are 0.1 apart
    assert (
        "along the line"
        in cli("profile", "result.zarr", "--from", "2.35,1.2", "--to", "2.35,3.5", "-o", "p.csv").stdout
    )
    assert "leaves the map" in cli("profile", "result.zarr", "--from", "0,0", "--to", "0,99", status=2).stderr


@pytest.mark.parametrize("upsample", [1, 3])
def test_a_measured_psf_agrees_with_the_gaussian_that_it_samples(scene, upsample):
    y, x = np.mgrid[-14:15, -14:15] * 0.05
    np.savetxt("psf.csv", np.exp2(-4 * ((y / 0.4) ** 2 + (x / 0.5) ** 2)), delimiter=",")
    source, common = write_cube("in.zarr", scene.measure()), {"superres.upsample": upsample, "superres.ridge": 0.01}
    sampled = run(source, common | {"superres.psf": "psf.csv", "superres.psf_spacing": 0.05})
    exact = run(source, common | {"superres.fwhm": [0.4, 0.5]})
    assert exact["superres/concentrations"].shape == (3, 40 * upsample, 52 * upsample)
    np.testing.assert_allclose(sampled["superres/concentrations"], exact["superres/concentrations"], atol=0.06)


def test_refusals(scene):
    source = write_cube("in.zarr", scene.measure())
    with pytest.raises(InputError, match=r"map's units \(um\)"):
        run(source, {"superres.fwhm": 400})
    with pytest.raises(InputError, match="needs a map"):
        run(scene.measure()[0], {"superres.fwhm": 3})
    zarr.open_array("in.zarr/x")[-1] = 99
    with pytest.raises(InputError, match="evenly spaced"):
        run(source, {"superres.fwhm": 0.4})
