import numpy as np
import pytest
from scipy import ndimage

from specloom.geometry.blocks import places_in
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.geometry import Geometry


def test_a_series_with_positions_is_a_series():
    along = {name: Coordinate("sample", np.arange(5)) for name in ("y", "x", "sample")}
    geometry = Geometry.of_coordinates(along | {"spectral": Coordinate("spectral", np.arange(9))})
    assert geometry == Geometry.of_shape([5]) and geometry.is_series and set(geometry.coordinates) == set(along)
    assert geometry.diagonal_neighbours(geometry.whole) is None


def test_a_map_is_found_among_other_dimensions():
    geometry = Geometry.of_sizes({"component": 3, "y": 1, "x": 7})
    assert geometry.sizes == {"y": 1, "x": 7} and geometry.is_map and not geometry.has_area


@pytest.mark.parametrize("shape", [(23,), (7, 11)])
def test_tiles_number_every_spectrum_once(shape):
    geometry, numbered = Geometry.of_shape(shape), np.arange(np.prod(shape)).reshape(shape)
    for tile in geometry.tiles(9):
        np.testing.assert_array_equal(geometry.numbers(tile), numbered[tile])
        np.testing.assert_array_equal(numbered[tuple(places_in(tile).T)], numbered[tile].ravel())
    sizes = [numbered[tile].size for tile in geometry.tiles(9)]
    assert max(sizes) == 9 and sum(sizes) == geometry.count


def test_neighbours():
    geometry, block = Geometry.of_shape((9, 9)), (slice(2, 6), slice(3, 8))
    places = places_in(block)
    assert (np.abs(places[geometry.diagonal_neighbours(block)] - places) == 1).all()
    marked = np.random.default_rng(0).random((9, 9)) < 0.2
    np.testing.assert_array_equal(
        geometry.beside(marked), ndimage.binary_dilation(marked, [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    )
