import literal_kfosu as literal
import numpy as np
import pytest
from acquisitions import acquisition, coverage, mean_angle
from helpers import RAW, correlation

import specloom
from specloom import InputError
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene
from specloom.kernels.stream import streaming
from specloom.kernels.stream.essential import essential_order
from specloom.kernels.stream.state import StreamSettings, StreamState


def started(data, **settings):
    """A filter just after its first estimate, with no further reviews."""
    settings = StreamSettings(3, **settings)
    running = streaming.Filter(settings, StreamState.empty(settings, data.shape[1]))
    running.feed(data[:30])
    running.state.next_review, running.state.alarmed = 10**6, True
    return running, running.state


@pytest.mark.parametrize(("reduction", "sum_to_one"), [("dft", True), ("dft", False), ("pca", True)])
def test_archetypes_follow_the_literal_algorithm_step_by_step(reduction, sum_to_one, monkeypatch):
    data = acquisition(count=90, channels=120, late=60, snr=30)[0]
    running, state = started(data, mode="archetypes", drift=0.1, reduction=reduction, sum_to_one=sum_to_one)
    reducer, noise = state.reducer, state.noise
    monkeypatch.setattr(streaming, "make_reducer", lambda *_: reducer)  # the paper's is fixed
    spectra, archetypes, covariance = state.spectra.T.copy(), data[:30], 0.1 * noise * np.eye(3 * len(reducer))
    for y in data[30:]:
        amounts, spectra, covariance, archetypes = literal.step(
            y, spectra, covariance, archetypes, reducer, noise, 0.1 * noise, sum_to_one
        )
        np.testing.assert_allclose(running.feed(y[None])[0], amounts, atol=2e-3)
        np.testing.assert_allclose(state.spectra, spectra.T, atol=2e-3 * spectra.max())
        np.testing.assert_allclose(
            np.kron(state.covariance * noise, np.eye(len(reducer))), covariance, atol=3e-3 * covariance.max()
        )
        assert len(state.archetypes) == len(archetypes)
    assert len(archetypes) > 30
    expected = literal.deviations(covariance * np.sum(reducer[0] ** 2), archetypes, reducer, noise)
    np.testing.assert_allclose(running.deviations(), expected, rtol=0.01)


def test_direct_is_the_dense_kalman_filter():
    data = acquisition(count=60, channels=40, components=3, snr=30)[0]
    running, state = started(data, drift=1e-3)
    mean, covariance = state.spectra.ravel().copy(), np.kron(state.covariance, np.eye(40))
    for y in data[30:]:
        amounts = literal.constrained(y, mean.reshape(3, 40).T, False)
        mean, covariance = literal.kf_update(y, mean, covariance, np.kron(amounts[None], np.eye(40)), 1, 1e-3)
        np.testing.assert_allclose(running.feed(y[None])[0], amounts, atol=1e-7)
    np.testing.assert_allclose(state.spectra.ravel(), mean, atol=1e-6)


def streamed(data, components=4, recipe=RAW, **settings):
    stream = specloom.Stream(np.arange(data.shape[1]), components, recipe | {"stream": settings})
    return stream, stream.add(data)


@pytest.mark.parametrize(("mode", "limit"), [("direct", 1.5), ("archetypes", 9)])
@pytest.mark.parametrize(("closed", "scale"), [(True, 1e-9), (False, 1e6)])
def test_accuracy_and_bands_at_any_scale(mode, limit, closed, scale):
    data, spectra, amounts = acquisition(closed=closed)
    stream, found = streamed(data * scale, mode=mode, sum_to_one=closed)
    estimate, deviations = stream.estimate()
    assert mean_angle(estimate, spectra) < limit and estimate.min() >= 0
    assert coverage(estimate, deviations, spectra) > 0.9
    for true, ours, _ in zip(*match_spectra(estimate, spectra)):
        assert correlation(found[-300:, ours], amounts[-300:, true]) > 0.97
    if closed:
        np.testing.assert_allclose(found[40:].sum(axis=1), 1, atol=1e-6)


@pytest.mark.parametrize("mode", ["direct", "archetypes"])
@pytest.mark.parametrize("method", ["project", "mazet", "arpls"])
def test_after_baseline_removal_and_despiking(mode, method):
    scene = make_scene("mixed", (30, 40), 400, 3, snr=25, seed=2)
    stream, _ = streamed(scene.measure().reshape(-1, 400), 3, {"baseline.method": method}, mode=mode, sum_to_one=False)
    assert mean_angle(stream.estimate()[0], scene.spectra) < (3 if (mode, method) == ("direct", "project") else 13)


@pytest.mark.parametrize("mode", ["direct", "archetypes"])
def test_a_late_component_is_announced_once(mode):
    data, spectra, _ = acquisition(late=700)
    stream, _ = streamed(data, mode=mode)
    (event,) = (event for event in stream.events if event["event"] == "new_component")
    assert 700 < event["spectra"] < 740 and event["components"] == 4
    assert mean_angle(stream.estimate()[0], spectra) < (1.5 if mode == "direct" else 10)


def test_it_does_not_settle_while_all_spectra_are_alike():
    data, spectra, _ = acquisition(count=9000)
    stream, _ = streamed(spectra[0] + np.random.default_rng(1).normal(0, 15, (900, 200)))
    assert not stream.settled and np.isnan(stream.estimate()[0][1:]).all()
    stream.add(data)
    assert stream.settled and mean_angle(stream.estimate()[0], spectra) < 1.5
    assert match_spectra(stream.estimate()[0], spectra)[1][0] == 0  # the first keeps its place


@pytest.mark.parametrize("mode", ["direct", "archetypes"])
def test_batching_and_asking_for_the_estimate_change_nothing(mode):
    data = acquisition(count=300, late=100)[0]
    data[150], data[170, 60] = np.nan, 1e5
    whole, expected = streamed(data, recipe={}, mode=mode)
    single, found = streamed(data[:200], recipe={}, mode=mode)
    single.estimate()
    np.testing.assert_array_equal([*found, *map(single.add, data[200:])], expected)
    np.testing.assert_array_equal(single.estimate(), whole.estimate())
    assert np.isnan(expected[150]).all() and expected[170].max() < 2


def test_a_wrong_spectrum_is_refused():
    with pytest.raises(InputError, match="must be 50 numbers"):
        specloom.Stream(np.arange(50), 2).add(np.ones(49))


def test_the_essential_spectra_are_the_outer_ones_and_come_varied():
    points = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    order = essential_order(points, np.random.default_rng(0))
    assert len(set(order)) == len(order) >= 400 and np.abs(points[order]).max(axis=1).min() > 0.85
    assert len({tuple(corner) for corner in np.sign(points[order[:50]])}) == 4
