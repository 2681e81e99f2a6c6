import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from specloom import kernels
from specloom.kernels.cleaning.quality import MISSING, SATURATED, USABLE, ZERO, bridge_gaps
from specloom.kernels.simulation.scenes import make_scene


@pytest.fixture(scope="module")
def block():
    return make_scene(shape=(16, 20), channels=400, spike_rate=0).measure()


def line(centre, width):
    return np.exp(-(((np.arange(400) - centre) / width) ** 2) / 2).astype("f4")


@given(st.integers(0, 319), st.integers(0, 399), st.integers(1, 3), st.floats(5e3, 1e6))
def test_a_spike_is_found_and_bridged_anywhere(block, row, start, width, height):
    spiked = block.copy()
    spiked.reshape(-1, 400)[row, start : start + width] += height
    spikes = kernels.find_spikes(spiked)
    assert spikes[:, 0].tolist() == [row]
    kernels.bridge_spikes(spiked.reshape(-1, 400), spikes)
    assert np.abs(spiked - block).max() < 1200  # the tallest line


def test_a_sharp_line_in_every_spectrum_is_kept(block):
    assert len(kernels.find_spikes(block + 5000 * line(200, 0.5))) == 0


@pytest.mark.parametrize("pixels", [np.s_[4:6, 4:6], np.s_[7, 3:6], np.s_[::5, ::7]])
def test_particles_with_one_sharp_line_are_kept(block, pixels):
    data = block.copy()
    data[pixels] += 5000 * line(200, 0.5)
    assert len(kernels.find_spikes(data)) == 0


def test_one_ray_across_two_pixels_is_removed(block):
    data = block.copy()
    data[4:6, 4, 123] += 9000
    assert kernels.find_spikes(data)[:, 0].tolist() == [84, 104]


def test_shot_noise_is_not_spikes():
    scene = make_scene(shape=(40, 40), channels=400)
    counts = np.random.default_rng(0).poisson(np.einsum("kyx,kl->yxl", scene.concentrations, scene.spectra) + 50)
    assert len(kernels.find_spikes(counts.astype("f4"))) <= 4


def test_quality(block):
    spectra = block[0, :6].copy()
    spectra[1, 7], spectra[2], spectra[4, 9] = np.nan, 0, np.inf
    spectra[3] = np.minimum(spectra[3], np.sort(spectra[3])[-12])
    spectra[5] = np.random.default_rng(0).integers(0, 3, 400)  # low counts repeat by chance
    assert kernels.classify_spectra(spectra).tolist() == [USABLE, MISSING, ZERO, SATURATED, MISSING, USABLE]
    assert kernels.classify_spectra(spectra[:1], ceiling=np.median(spectra[0]))[0] == SATURATED


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
@pytest.mark.parametrize("offset", [-9000, -500, 0])
def test_a_flat_top_is_found_on_either_side_of_zero(dtype, offset):
    rising = np.arange(0, 1000, 5)
    spectra = np.array([rising, np.minimum(rising, 950), np.maximum(rising, 50)], dtype) + offset
    assert kernels.classify_spectra(spectra).tolist() == [USABLE, SATURATED, USABLE]


@given(st.lists(st.booleans(), min_size=1, max_size=30).filter(lambda marks: not all(marks)))
def test_gaps_are_bridged_as_numpy_interpolates(marks):
    lacking, values = np.array([marks]), np.random.default_rng(0).random((1, len(marks)))
    expected = np.interp(np.arange(len(marks)), np.flatnonzero(~lacking), values[~lacking])
    values[lacking] = np.nan
    bridge_gaps(values, lacking)
    np.testing.assert_allclose(values[0], expected)


def test_three_equal_counts_at_a_noisy_top_are_chance_and_five_are_not():
    counts = np.round(np.random.default_rng(0).normal(1000, 40, 600))
    counts[1:] += np.diff(counts) == 0
    counts[100] = counts[99]  # one repeat, where four are usual
    spectra = np.array([counts, counts])
    spectra[0, 300:303] = spectra[1, 300:305] = 1200
    assert kernels.classify_spectra(spectra).tolist() == [USABLE, SATURATED]
