"""Clusters."""

import numpy as np
import pytest
from helpers import cli, run, summary_of, warned, write_cube
from mixtures import AXIS, SHAPE, domains, field, fluorescence, lines_of, noisy, spectrum
from scipy.cluster.hierarchy import linkage
from sklearn.metrics import adjusted_rand_score

import specloom
from specloom.estimators import Clusterer
from specloom.kernels.clustering import find_centres, ward_tree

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
    assert "clusters.tif" in cli("export", "result.zarr", "-o", "files").stdout
    Clusterer(axis=AXIS).fit(LIGHT).save("m")
    assert np.array_equal(specloom.load_model("m").predict(LIGHT)[known], labels[known])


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
