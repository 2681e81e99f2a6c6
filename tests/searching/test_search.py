import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, run, write_cube
from samples import lines

import specloom
from specloom.kernels.simulation.scenes import make_scene
from specloom.searching import index
from specloom.storage.files.location import s3

SCENE = make_scene("grains", (16, 20), 400, 2, seed=2)
SPECTRA = make_scene("mixed", (8, 8), 400, 4, seed=4).spectra


def acquire(name, substances, channels=slice(None)):
    amounts = np.stack([np.arange(320) < 80, np.arange(320) >= 80], axis=1).reshape(16, 20, 2)
    counts = np.random.default_rng(0).normal(amounts @ SPECTRA[substances], 2)
    return write_cube(f"archive/{name}.zarr", counts[..., channels], SCENE.axis[channels])


def found(*arguments):
    return [hit["result"] for hit in specloom.search(*arguments)]


def test_an_archive_of_unlike_axes_is_searched_from_its_results_alone(monkeypatch, bucket, on_threads):
    acquire("a", [0, 1]), acquire("deep/b", [2, 0], slice(60, 380, 2)), acquire("c", [2, 3])
    cli("campaign", "archive", "-o", "results", "--no-prefect")
    Path("query.csv").write_text(lines(zip(SCENE.axis + 1.5, 3 * SPECTRA[0] + SCENE.axis)))
    with monkeypatch.context() as patched:  # the campaign has made the index
        patched.setattr(index, "contents_of", None)
        hits = specloom.search("results", "query.csv")
    assert {hit["result"]: hit["area_share"] for hit in hits} == {"a.zarr": 0.25, "deep/b.zarr": 0.75}
    assert all(hit["score"] > 0.95 and Path(hit["report"]).is_file() for hit in hits)

    np.savez("library.npz", spectra=SPECTRA, axis=SCENE.axis, names=["PE film", "PET", "PP", "PS"])
    run(acquire("c", [1, 0]), {"fingerprint.library": "library.npz", "unmix.method": "none"}, "results/c.zarr")
    shutil.rmtree("archive"), shutil.rmtree("results/a.zarr")
    assert sorted(found("results", "query.csv")) == ["c.zarr", "deep/b.zarr"]
    (hit,) = json.loads(cli("search", "results", "pe", "--json").stdout)
    assert (hit["result"], hit["component"], hit["score"]) == ("c.zarr", "PE film", 1)
    assert hit["area_share"] == pytest.approx(0.75, abs=0.01)
    assert "Near it: PET" in cli("search", "results", "PETT").stderr

    next(Path("results/.search").iterdir()).write_bytes(b"damaged")
    s3().put("results/", f"{bucket}/results", recursive=True)
    assert (
        found(f"{bucket}/results", (SCENE.axis, SPECTRA[2]))
        == found("results", (SCENE.axis, SPECTRA[2]))
        == ["deep/b.zarr"]
    )
    for query, words in [("absent.csv", "does not exist"), ((SCENE.axis + 5000, SPECTRA[0]), "can be compared")]:
        with pytest.raises(specloom.InputError, match=words):
            specloom.search("results", query)


def test_a_result_of_format_1_is_found():
    with tarfile.open(Path(__file__).parent.parent / "fixtures/format-1.tar.xz") as archive:
        archive.extractall("old", filter="data")
    tree = specloom.open("old/result.zarr")
    assert found("old", (tree["unmix/spectral"], tree["unmix/spectra"][0])) == found("old", "first") == ["result.zarr"]
