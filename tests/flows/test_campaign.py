from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, cli_process, find_items, run, summary_of, write_cube
from samples import lines

import specloom
from specloom import InputError, RunError, make_recipe
from specloom.flows import batch, update
from specloom.flows.campaign import Campaign, dry_run, run_campaign
from specloom.flows.run import Options
from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene
from specloom.runtime.progress import Progress
from specloom.storage.files.location import Location
from specloom.storage.files.lock import lock
from specloom.storage.results.archive import Archive
from specloom.tasks.superres import work as superres

SCENE = make_scene("grains", (20, 24), 200, 3, seed=1, snr=25)


@pytest.fixture(autouse=True)
def no_retries(on_threads, monkeypatch):
    monkeypatch.setattr(batch, "RETRY_SECONDS", ())


def asked(recipe=None, archive="archive", output="results", overwrite=False, **options):
    places = Archive(Location.of(archive), Location.of(output))
    return Campaign(places, make_recipe(recipe or {}), Options(prefect=False, overwrite=overwrite), **options)


def campaign(*args, **options):
    return run_campaign(asked(*args, **options), Progress())[1]


def times(path):
    return {file: file.stat().st_mtime_ns for file in Path(path).rglob("*") if file.is_file()}


def test_one_fails_alone_and_only_what_changed_is_done_again():
    for k, name in enumerate(["día 1/a", "<b>&=b"]):
        write_cube(f"archive/{name}.zarr", replace(SCENE, seed=k).measure())
    Path("archive/cut.wdf").write_bytes(b"WDF1" + bytes(40))
    Path("archive/README.txt").write_text("About these")
    words = ("campaign", "archive", "-o", "archive/results", "--no-prefect")
    assert cli(*words, "--dry-run").stdout.count("new") == 3 and not Path("archive/results").exists()
    assert "cut.wdf" in cli_process(*words, status=1).stdout
    rows = summary_of("archive/results")
    assert [row["status"] for row in rows.values()] == ["complete", "failed", "complete"] and "truncated" in rows[
        "cut.wdf"
    ]["error"]
    page = Path("archive/results/index.html").read_text()
    assert "&lt;b&gt;&amp;=b" in page and './d%C3%ADa%201/a.zarr/thumbnail.png"' in page
    np.testing.assert_array_equal(
        specloom.open("archive/results/día 1/a.zarr")["unmix/concentrations"],
        run("archive/día 1/a.zarr")["unmix/concentrations"],
    )
    before = times("archive/results/día 1")
    Path("archive/cut.wdf").unlink()
    write_cube("archive/<b>&=b.zarr", SCENE.measure()[:10])
    assert dict(dry_run(asked(output="archive/results"))) == {
        "<b>&=b.zarr": "changed input",
        "día 1/a.zarr": "up to date",
        "README.txt": "passed over: notes or a picture, with no spectra",
    }
    assert [campaign(output="archive/results") for _ in range(2)] == [1, 0]
    assert times("archive/results/día 1") == before
    assert specloom.open("archive/results/<b>&=b.zarr")["unmix/residual"].shape == (10, 24)


@pytest.mark.parametrize("small", [True, False], ids=["as one task", "in blocks"])
def test_a_new_recipe_redoes_only_its_stages_and_the_old_result_stays_readable(small, monkeypatch):
    monkeypatch.setattr(batch, "SMALL_BYTES", 2**26 * small)
    write_cube("archive/a.zarr", SCENE.measure())
    campaign({"superres.fwhm": 0.4})
    kept, old = times("results/a.zarr/unmix"), specloom.open("results/a.zarr").load()
    recipe = {"superres.fwhm": 0.4, "superres.upsample": 3}
    assert dry_run(asked(recipe)) == [("a.zarr", "changed recipe: superres")]

    def failing(*_):
        raise RunError("interrupted")

    with monkeypatch.context() as patch:
        patch.setattr(superres, "ipls", failing)
        campaign(recipe)
    assert summary_of("results")["a.zarr"]["status"] == "failed" and specloom.open("results/a.zarr").load().identical(
        old
    )
    with monkeypatch.context() as patch:  # and again in the midst of the swap
        patch.setattr(update, "_swap", failing)
        campaign(recipe)
    campaign(recipe)
    assert times("results/a.zarr/unmix") == kept and not Path("results/a.zarr/_next").exists()
    assert specloom.open("results/a.zarr").load().equals(run("archive/a.zarr", recipe))

    Path("library.csv").write_text(lines([["shift", "a", "b", "c"], *np.c_[SCENE.axis, SCENE.spectra.T].tolist()]))
    recipe = {"fingerprint.library": "library.csv"}
    assert dry_run(asked(recipe)) == [("a.zarr", "changed recipe: fingerprint")]
    campaign(recipe)
    assert times("results/a.zarr/unmix") == kept
    assert specloom.open("results/a.zarr").load().equals(run("archive/a.zarr", recipe))


def test_sources_that_would_share_a_name_both_get_a_result():
    write_cube("archive/a.zarr", SCENE.measure())
    campaign()
    np.savez("archive/a.npz", cube=SCENE.measure()[:8], axis=SCENE.axis)
    assert campaign() == 1
    assert [row["result"] for row in summary_of("results").values()] == ["a.npz.zarr", "a.zarr"]


def test_what_counts_as_an_acquisition():
    for name in (
        "a.wdf",
        "b.hdr",
        "b.dat",
        "c.csv.gz",
        "d/e.SPC",
        "half.zarr/intensity/zarr.json",
        ".hidden.csv",
        "f.wdf.part",
        "photo.jpg",
    ):
        Location.of(f"archive/{name}").write(b"")
    Path("archive/d/loop").symlink_to(Path("archive").resolve())
    archive = asked().archive
    assert [item.result.name for item in find_items(archive)] == ["a.zarr", "b.zarr", "c.zarr", "e.zarr", "half.zarr"]
    assert [item.name for item in find_items(replace(archive, include=("*.wdf", "d/*"), exclude=("a.*",)))] == [
        "d/e.SPC"
    ]


def test_a_joint_fit_makes_maps_comparable():
    for k, weights in enumerate([(1, 1, 0), (0.5, 0, 1), (0, 1, 1)]):
        part = replace(SCENE, concentrations=SCENE.concentrations * np.float32(weights)[:, None, None], seed=k)
        write_cube(f"archive/{k}.zarr", part.measure()[..., 3 * k :], SCENE.axis[3 * k :])
    assert campaign(joint=True) == 3
    first, second, _ = results = [specloom.open(f"results/{k}.zarr")["unmix"] for k in range(3)]
    assert all(result["spectra"].equals(first["spectra"]) for result in results)
    _, order, angles = match_spectra(first["spectra"].values, SCENE.spectra[:, 6:])
    assert angles.max() < 6
    np.testing.assert_allclose(second["concentrations"][order[0]], first["concentrations"][order[0]] / 2, atol=0.05)
    write_cube("archive/new.zarr", SCENE.measure())
    assert campaign(joint=True) == 1


def test_refusals():
    with pytest.raises(InputError, match="not a folder"):
        campaign()
    Path("archive").mkdir()
    with pytest.raises(InputError, match="no acquisitions"):
        campaign()
    write_cube("archive/a.zarr", SCENE.measure())
    with pytest.raises(InputError, match="folder of their own"):
        campaign(output=".")
    with lock(Location.of("results")), pytest.raises(InputError, match="another run"):
        campaign()
    Location.of("results/a.zarr/thesis.txt").write(b"keep")
    campaign(overwrite=True)
    assert "not a Specloom result" in summary_of("results")["a.zarr"]["error"]


@pytest.mark.parametrize("has_register", [True, False])
def test_one_announced_file_keeps_the_other_rows_and_touches_nothing_else(has_register, monkeypatch):
    write_cube("archive/old/a.zarr", SCENE.measure())
    Path("archive/cut.wdf").write_bytes(b"WDF1")
    campaign()
    write_cube("archive/new/b.zarr", SCENE.measure())
    np.save("archive/new/b.npy", SCENE.measure())
    if not has_register:
        Path("results/.register.json").unlink()
    listed, children = [], Location.children
    monkeypatch.setattr(Location, "children", lambda place: listed.append(place.address) or children(place))
    assert campaign(only="new/b.npy") == 1
    found = {name: (row["status"], row["result"]) for name, row in summary_of("results").items()}
    assert found == {
        "cut.wdf": ("failed", ""),
        "new/b.npy": ("complete", "new/b.npy.zarr"),
        "old/a.zarr": ("complete", "old/a.zarr"),
    }
    assert any("/old" in address for address in listed) != has_register
    with pytest.raises(InputError, match="not an acquisition"):
        campaign(only="old/a.zarr/intensity")
