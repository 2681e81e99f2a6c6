"""A large cube's subspace comes from a sample of its blocks, and loses nothing by that."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from helpers import accuracy, run, write_cube
from sklearn.metrics import adjusted_rand_score

import specloom
from specloom import RunError, make_recipe
from specloom.flows.campaign import Campaign, run_campaign
from specloom.flows.run import Options
from specloom.geometry import blocks
from specloom.kernels.simulation.scenes import make_scene
from specloom.models.subspace import checking, fitting
from specloom.runtime import pipeline
from specloom.runtime.progress import Progress
from specloom.storage.cubes.cube import Cube
from specloom.storage.files.location import Location
from specloom.storage.results.archive import Archive
from specloom.tasks.reduce import work as reduce
from specloom.tasks.scan import work as scan

SCENE = make_scene("grains", (256, 256), 240, 4, seed=3)
CHUNKS = (32, 32, 240)


@pytest.fixture(scope="module", autouse=True)
def small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "BLOCK_VALUES", np.prod(CHUNKS))
        yield


def with_fourth(where, amount=1.0):
    """The scene with its last substance only there."""
    maps = SCENE.concentrations.copy()
    maps[0] += maps[3]
    maps[3] = 0
    maps[3][where] = amount
    maps[:3] *= 1 - 0.8 * maps[3]
    return replace(SCENE, concentrations=maps)


def exactly(source, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "_FEWEST_BLOCKS", 10**6)
        return run(source, result="exact.zarr")


def state(tree):
    summary = tree.attrs["specloom"]["stages"]["reduce"]
    return "exact" if "sampled" not in summary else "mended" if summary["mended"] else "confirmed"


@pytest.mark.parametrize("units", [1, 1e-25])
def test_it_is_read_little_more_than_once_and_gives_what_exact_moments_give(units, monkeypatch):
    source, counted, read = write_cube("in.zarr", SCENE.measure() * units, chunks=CHUNKS), [], Cube.read
    exact = exactly(source, monkeypatch)
    monkeypatch.setattr(
        Cube,
        "read",
        lambda cube, block, *rest: counted.append(np.prod(blocks.shape_of(block))) or read(cube, block, *rest),
    )
    tree = run(source)
    assert (state(exact), state(tree)) == ("exact", "confirmed") and sum(counted) == 256 * 256 * 9 / 8 + 1
    assert np.linalg.svd(tree["reduce/basis"].values @ exact["reduce/basis"].values.T)[1].min() > 1 - 1e-6
    np.testing.assert_allclose(tree["unmix/concentrations"], exact["unmix/concentrations"], atol=0.02)
    assert accuracy(tree, SCENE)[0] < accuracy(exact, SCENE)[0] + 0.1


@pytest.mark.parametrize(
    ("where", "amount"),
    [(np.s_[3:5, 3:7], 1), (np.s_[252:, 254:], 1), (np.s_[130:155:3, 5], 1), (np.s_[:30, 200:250], 0.15)],
    ids=["eight pixels", "in the last corner", "scattered", "a faint region"],
)
def test_what_the_sample_missed_is_found(where, amount, monkeypatch):
    scene = with_fourth(where, amount)
    source = write_cube("in.zarr", scene.measure(), chunks=CHUNKS)
    tree, exact = run(source), exactly(source, monkeypatch)
    assert state(tree) == "mended" and len(tree["unmix/spectra"]) == 4
    (angle, correlation), (exact_angle, exact_correlation) = accuracy(tree, scene), accuracy(exact, scene)
    assert angle < exact_angle + 1 and correlation > exact_correlation - 0.01


@pytest.mark.parametrize(
    ("where", "amount"), [(np.s_[3:5, 3:7], 1), (np.s_[:30, 200:250], 0.15)], ids=["eight pixels", "a faint region"]
)
def test_clusters_and_denoising_lose_nothing_by_a_thinner_sample(where, amount, monkeypatch):
    scene = with_fourth(where, amount)
    source = write_cube("in.zarr", scene.measure(), chunks=CHUNKS)
    recipe = {"unmix.method": "none", "cluster.count": "auto"}
    tree = run(source, recipe)
    monkeypatch.setattr(fitting, "_FEWEST_BLOCKS", 10**6)
    exact = run(source, recipe, result="exact.zarr")
    assert state(tree) == "mended" and tree.attrs["specloom"]["stages"]["reduce"]["sampled"] <= 256 * 256 / 32
    # The border between a grain and its faint neighbour moves with the seed too, so only its inside is compared.
    is_inside = (scene.concentrations.max(axis=0) > 0.95) | (scene.concentrations[3] == 1)
    labels, exact_labels = (own["cluster/label"].values for own in (tree, exact))
    assert labels.max() == exact_labels.max() and adjusted_rand_score(labels[is_inside], exact_labels[is_inside]) > 0.98
    assert np.mean(labels[where] > 3) > 0.8  # the three grains come first
    fits = [own["scan/scores"].values.reshape(4, -1).T @ own["reduce/basis"].values for own in (tree, exact)]
    assert np.mean((fits[0] - fits[1]) ** 2) < 0.2 * 4 / 240 * exact["reduce/noise"].mean()  # of the noise that is left


@pytest.fixture(scope="module")
def speck(small_blocks, tmp_path_factory):
    """A cube in which the sample misses a substance, and its result on threads."""
    folder = tmp_path_factory.mktemp("speck")
    source = write_cube(folder / "a.zarr", with_fourth(np.s_[3:5, 3:7]).measure(), chunks=CHUNKS)
    return source, run(source, result=folder / "result.zarr")


@pytest.mark.parametrize("stop", ["check", "again", "settling", "after"])
def test_it_resumes_from_any_point_to_the_same_numbers(stop, speck, monkeypatch):
    (source, expected), gather_block = speck, reduce._gather_block

    def fail(*_):
        raise RunError("interrupted")

    def fail_in_second_pass(shared, index):
        return fail() if index > 20 and Path("result.zarr/_work/reduce/mend").exists() else gather_block(shared, index)

    faults = {"check": (checking, "_mend", fail), "again": (reduce, "_gather_block", fail_in_second_pass)}
    faults |= {"settling": (pipeline, "complete_stage", fail), "after": (scan, "_outcome", fail)}
    with monkeypatch.context() as patch, pytest.raises(RunError):
        patch.setattr(*faults[stop])
        run(source)
    assert run(source).equals(expected)


def test_a_cluster_gives_the_same_numbers(speck):
    source, expected = speck
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=3, threads_per_worker=1, processes=False, **loopback) as cluster:
        assert run(source, scheduler=cluster.scheduler_address).equals(expected)


def test_a_stage_that_is_added_later_gets_the_spectra_that_a_fresh_run_gives_it(on_threads):
    write_cube("archive/a.zarr", with_fourth(np.s_[3:5, 3:7]).measure(), chunks=CHUNKS)
    trees = []
    for recipe in ({}, {"bands.windows": "A=900,1100"}):
        places = Archive(Location.of("archive"), Location.of("results"))
        run_campaign(Campaign(places, make_recipe(recipe), Options(prefect=False)), Progress())
        trees.append(specloom.open("results/a.zarr").load())
    assert state(trees[1]) == "mended" and "bands" in trees[1] and trees[0]["scan"].equals(trees[1]["scan"])
    assert trees[1]["bands"].equals(run("archive/a.zarr", recipe)["bands"])


@pytest.mark.parametrize("spectra", [600, 9000])
def test_the_moments_of_long_spectra_take_little_scratch(spectra, monkeypatch):
    data, sizes, write = make_scene("mixed", (spectra, 1), 600, 3).measure()[:, 0], [], Location.write

    def measuring(place, content, **options):
        sizes.append(len(content) * ("/reduce/moments" in place.address))
        write(place, content, **options)

    monkeypatch.setattr(Location, "write", measuring)
    tree = run(write_cube("in.zarr", data, chunks=(100, 600)))
    assert len(tree["unmix/spectra"]) == 3 and sum(sizes) < 0.35 * data.nbytes and (sum(sizes) > 0) == (spectra > 600)
