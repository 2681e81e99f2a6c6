"""Clusters."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cli, run, summary_of, warned, write_cube
from mixtures import AXIS, SHAPE, domains, field, fluorescence, lines_of, noisy, spectrum
from pages import picture
from scipy.cluster.hierarchy import linkage
from sklearn.metrics import adjusted_rand_score

import specloom
from specloom.estimators import Clusterer
from specloom.geometry import blocks
from specloom.kernels.clustering.centres import find_centres
from specloom.kernels.clustering.tree import ward_tree
from specloom.kernels.simulation.scenes import make_scene

PURE = np.array([spectrum(own) for own in lines_of(4, 5)])
KINDS = domains(4, 3).argmax(axis=0)
KINDS[:3, :4] = 3
LIGHT = noisy((PURE[4] + 0.5 * PURE[KINDS]) * np.exp(0.4 * field(7))[..., None] + fluorescence(2))
ALONE = {"unmix.method": "none"}


@pytest.mark.parametrize("settings", [{"cluster.count": "auto"}, {"cluster.count": 4} | ALONE])
def test_a_small_class_is_kept_under_uneven_light(settings):
    data = LIGHT.copy()
    data[20, 20] = np.nan
    tree = run(write_cube("in.zarr", data, AXIS, (12, 16, 400)), settings)
    labels, known = tree["cluster/label"].values, np.isfinite(data[..., 0])
    assert adjusted_rand_score(KINDS[known], labels[known]) == 1 and labels[20, 20] == 0 and labels[0, 0] == 4
    assert np.corrcoef(tree["cluster/spectra"][3], PURE[4] + 0.5 * PURE[3])[0, 1] > 0.99
    shown = picture("Clusters")
    assert adjusted_rand_score(labels.ravel(), (shown @ [2**16, 2**8, 1]).ravel()) == 1
    assert shown[labels == 1][0].tobytes().hex() == "d55e00"  # as in the key
    assert "clusters.tif" in cli("export", "result.zarr", "-o", "files").stdout
    Clusterer(axis=AXIS).fit(LIGHT).save("m")
    assert np.array_equal(specloom.load_model("m").predict(LIGHT)[known], labels[known])


@pytest.mark.filterwarnings("ignore:1 of .* masked")
def test_the_estimator_labels_many_blocks_on_threads_as_a_run_does(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 12 * 16 * len(AXIS))
    data = LIGHT.astype("f4")
    data[20, 20] = np.nan
    labels = (clusterer := Clusterer(4, AXIS)).fit_predict(data)
    assert np.array_equal(labels, clusterer.predict(data)) and labels[20, 20] == 0
    assert np.array_equal(labels, run(write_cube("in.zarr", data, AXIS), {"cluster.count": 4} | ALONE)["cluster/label"])
    assert clusterer.fit_predict(data.reshape(2, -1, *data.shape[1:])).shape == (2, len(data) // 2, data.shape[1])


def test_empty_spots_are_one_cluster_and_a_gradient_gets_a_warning():
    assert (
        run(
            write_cube("in.zarr", noisy(PURE[KINDS] * (KINDS > 0)[..., None]), AXIS), {"cluster.count": "auto"} | ALONE
        )["cluster/label"].max()
        == 4
    )
    share = np.random.default_rng(0).random((*SHAPE, 1))
    assert "no gap" in warned(
        run(write_cube("in.zarr", noisy(share * PURE[0] + (1 - share) * PURE[1]), AXIS), {"cluster.count": "auto"})
    )


@pytest.mark.parametrize("count", ["auto", 4])
def test_blends_at_borders_neither_join_grains_nor_hide_a_faint_class(count):
    """The class is the first grain with a fifth of something else, and so is nearer to it than most blends are."""
    kept = 0
    for seed in range(6):
        scene = make_scene("grains", (96, 96), 240, 4, snr=25, seed=seed)
        maps = scene.concentrations.copy()
        maps[0], maps[3] = maps[0] + maps[3], 0
        maps[:, :12, :12] = np.array([0.8, 0, 0, 0.2])[:, None, None]
        labels = Clusterer(count, scene.axis).fit_predict(replace(scene, concentrations=maps).measure())
        assert adjusted_rand_score(np.where(maps[3] > 0, 3, maps.argmax(axis=0)).ravel(), labels.ravel()) > 0.8
        kept += np.mean(labels[:12, :12] == 4) > 0.95 and np.sum(labels == 4) < 1.3 * 144
    assert kept >= 5


@pytest.mark.parametrize(("length", "has_gaps"), [(0.05, True), (1.0, False)])
def test_a_speck_does_not_make_one_kind_of_a_wide_range_of_blends(length, has_gaps):
    rng = np.random.default_rng(0)
    points = rng.normal(0, 0.005, (3000, 3)) + np.outer(rng.uniform(0, length, 3000), [1, 0, 0])
    points[:12] = rng.normal([0, 1, 0], 0.005, (12, 3))
    centres, found = find_centres(points, None, rng)
    assert (found, len(centres) == 2) == (has_gaps, has_gaps) and np.sum(centres[:, 1] > 0.99) == 1


@pytest.mark.parametrize("points", [np.ones((1, 1)), np.ones((40, 3)), np.eye(2)[[0, 1] * 20], np.eye(3)])
@pytest.mark.parametrize("count", [None, 5])
def test_there_are_no_more_centres_than_different_points(points, count):
    centres = find_centres(points, count, np.random.default_rng(0))[0]
    assert np.isfinite(centres).all() and 1 <= len(centres) <= len(np.unique(points, axis=0))


def test_a_joint_campaign_has_one_set():
    for name, rows in {"a": slice(18), "b": slice(18, None)}.items():
        write_cube(f"in/{name}.zarr", LIGHT[rows], AXIS)
    cli("campaign", "in", "-o", "out", "--no-prefect", "--joint", "--clusters", "auto", "--particles")
    labels = np.vstack([specloom.open(f"out/{name}.zarr")["cluster/label"] for name in "ab"])
    assert adjusted_rand_score(KINDS.ravel(), labels.ravel()) == 1
    rows = summary_of("out")
    assert float(rows["b.zarr"]["share of cluster 4"]) == 0 and rows["a.zarr"]["particles of Cluster 4"] == "1"


@pytest.mark.parametrize("seed", range(5))
def test_one_cloud_has_no_gap_and_the_tree_is_scipys(seed):
    rng = np.random.default_rng(seed)
    assert not find_centres(rng.normal(size=(3000, 6)) * [5, 3, 1, 1, 1, 1], None, rng)[1]
    points = rng.normal(size=(9, 3))
    np.testing.assert_allclose(ward_tree(points, np.ones(9)), linkage(points, "ward"))
