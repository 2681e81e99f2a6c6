import numpy as np
import pytest
from scipy import ndimage
from skimage import measure as peer

from specloom.kernels.particles.shape import measure, row_ends

Y, X = np.mgrid[-60:60, -60:60]


def shape_of(mask, steps=(1.0, 1.0)):
    return measure(row_ends(mask), mask, 1, mask.sum(), steps)


def test_feret_diameters_are_those_of_scikit_image():
    blobs = peer.label(ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 4) > 0.06)
    angles = np.linspace(0, np.pi, 2000)
    regions = [region for region in peer.regionprops(blobs) if region.area > 10]
    assert len(regions) > 20
    for region in regions:
        found, outline = shape_of(region.image), np.vstack(peer.find_contours(np.pad(region.image, 1), 0.5))
        assert found.feret_max == pytest.approx(region.feret_diameter_max, abs=0.5)
        assert found.feret_min == pytest.approx(np.ptp(outline @ [np.cos(angles), np.sin(angles)], 0).min(), abs=0.05)


@pytest.mark.parametrize("turn", [0.4, 1, 1.7])
def test_a_curved_fibre_is_measured_along_its_curve(turn):
    found = shape_of((np.abs(np.hypot(Y, X) - 45) < 2.5) & (np.abs(np.arctan2(Y, X)) < turn * np.pi / 2))
    assert (found.length, found.width) == pytest.approx((45 * turn * np.pi, 5), rel=0.05)


@pytest.mark.parametrize(("long", "short"), [(40, 20), (50, 10), (30, 30)])
def test_a_tilted_ellipse_on_oblong_pixels(long, short):
    along, across = 0.8 * 2 * Y + 0.6 * X, 0.8 * X - 0.6 * 2 * Y
    found = shape_of((along / long) ** 2 + (across / short) ** 2 < 1, (2.0, 1.0))
    assert (found.feret_max, found.feret_min) == pytest.approx((2 * long, 2 * short), abs=2)
    assert (found.length > 3 * found.width) == (long > 3 * short)
