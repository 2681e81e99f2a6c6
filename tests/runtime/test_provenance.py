"""A result knows what made it, and work from other software, blocks or data is never mixed in."""

import json
import os
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, find_items, run, summary_of, write_cube

import specloom
from specloom import InputError, RunError, make_recipe
from specloom.declarations import preprocessing, registry
from specloom.flows.campaign import Campaign, dry_run, run_campaign
from specloom.flows.live import LiveOptions, live
from specloom.flows.run import Options
from specloom.geometry import blocks
from specloom.kernels.simulation.scenes import make_scene
from specloom.runtime import provenance
from specloom.runtime.progress import Progress
from specloom.storage.arrays.checkpoints import Checkpoints
from specloom.storage.files.identity import identity
from specloom.storage.files.location import Location
from specloom.storage.results.archive import Archive

SCENE = make_scene("grains", (24, 24), 200, 3, seed=1, snr=25)


pytestmark = pytest.mark.usefixtures("on_threads")


def upgrade(monkeypatch, name):
    known = registry.stages() if name in registry.stages() else registry.readers()
    monkeypatch.setitem(known, name, replace(known[name], revision=known[name].revision + 1))


def interrupt(monkeypatch, step, after, *arguments):
    """Run until a step has that many checkpoints."""
    save = Checkpoints.save

    def failing(checkpoints, index, found):
        if step in checkpoints.location.address and index >= after:
            raise RunError("interrupted")
        save(checkpoints, index, found)

    with monkeypatch.context() as patch, pytest.raises(RunError):
        patch.setattr(Checkpoints, "save", failing)
        run(*arguments)


def edit_record(result, change):
    document = json.loads(Path(result, "zarr.json").read_text())
    change(document["attributes"]["specloom"])
    Path(result, "zarr.json").write_text(json.dumps(document))


def written(result):
    """When each stage's group was last written."""
    return {path.parent.name: path.stat().st_mtime_ns for path in Path(result).glob("*/zarr.json")}


def redone(result, before):
    return {name for name, time in written(result).items() if before.get(name) != time}


def campaign(recipe=None, **options):
    archive = Archive(Location.of("archive"), Location.of("results"), options.pop("include", ()))
    return Campaign(archive, make_recipe(recipe or {}), Options(prefect=False), **options)


def worked_on(*arguments, **options):
    return run_campaign(campaign(*arguments, **options), Progress())[1]


@pytest.mark.parametrize("step", ["reduce/moments", "scan/per-block"])
def test_a_resume_on_another_grid_equals_a_fresh_run(step, monkeypatch):
    source = write_cube("in.zarr", make_scene("grains", (48, 60), 200, 3, seed=1).measure(), chunks=(12, 12, 200))
    expected = run(source, result="expected.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "BLOCK_VALUES", 144 * 200)
        interrupt(monkeypatch, step, 2, source)
    assert run(source, overwrite=False).equals(expected)


@pytest.mark.parametrize(
    ("change", "again"),
    [
        ("nothing", set()),
        ("code", set()),
        ("scan", {"scan"}),
        ("reduce", {"reduce", "scan"}),
        ("0.1", {"reduce", "scan"}),
    ],
)
def test_a_resume_by_other_software_keeps_only_finished_stages_of_the_same_revision(change, again, monkeypatch):
    source = write_cube("in.zarr", SCENE.measure())
    expected = run(source, result="expected.zarr")
    interrupt(monkeypatch, "unmix/maps", 0, source)
    before = written("result.zarr")
    if change != "nothing":  # as other software might have laid them out
        for checkpoint in Path("result.zarr/_work").rglob("*.entry"):
            Checkpoints(Location.of(checkpoint.parent)).save(int(checkpoint.stem), {"other": 1})
    if change == "code":
        monkeypatch.setattr(provenance, "code_digest", lambda: "other")
    elif change == "0.1":
        edit_record("result.zarr", lambda record: [record.pop(key) for key in ("code", "revisions", "blocks")])
    elif change != "nothing":
        upgrade(monkeypatch, change)
    assert run(source, overwrite=False).equals(expected)
    assert redone("result.zarr", before) == again | {"unmix"}


@pytest.mark.parametrize(
    ("method", "again"),
    [
        ("superres", {"superres"}),
        ("unmix", {"unmix", "superres"}),
        ("baseline", {"baseline"}),
        ("NumPy", {"reduce", "scan", "baseline", "unmix", "superres"}),
        ("preprocessing", {"reduce", "scan", "baseline", "unmix", "superres"}),
    ],
)
def test_a_campaign_redoes_what_an_older_method_made_only_on_request(method, again, monkeypatch):
    Path("archive").mkdir()
    np.save("archive/a.npy", SCENE.measure())
    recipe = {"superres.fwhm": 4, "superres.ridge": 0.01, "baseline.save": True}
    worked_on(recipe)
    before = written("results/a.zarr")
    assert worked_on(recipe, refresh=True) == 0
    if method == "preprocessing":
        monkeypatch.setattr(preprocessing, "REVISION", preprocessing.REVISION + 1)
    else:
        upgrade(monkeypatch, method)
    assert worked_on(recipe) == 0 and summary_of("results")["a.npy"]["older_methods"].startswith(method)
    assert f"older method ({method}" in dry_run(campaign(recipe))[0][1]
    assert [worked_on(recipe, refresh=True) for _ in range(2)] == [1, 0]
    assert redone("results/a.zarr", before) == again and not summary_of("results")["a.npy"]["older_methods"]


def test_a_changed_recipe_never_builds_on_an_older_stage_and_leaves_others(monkeypatch):
    write_cube("archive/a.zarr", SCENE.measure())
    worked_on({"baseline.save": True})
    before = written("results/a.zarr")
    upgrade(monkeypatch, "unmix")
    upgrade(monkeypatch, "baseline")
    worked_on({"baseline.save": True, "superres.fwhm": 0.4})
    assert redone("results/a.zarr", before) == {"unmix", "superres"}
    assert summary_of("results")["a.zarr"]["older_methods"] == "baseline"


def test_a_refresh_fits_the_joint_spectra_again(monkeypatch):
    write_cube("archive/a.zarr", SCENE.measure())
    worked_on(joint=True)
    before = written("results/_joint.zarr")
    upgrade(monkeypatch, "unmix")
    assert worked_on(joint=True) == 0
    assert [worked_on(joint=True, refresh=True) for _ in range(2)] == [1, 0]
    assert redone("results/_joint.zarr", before) == {"unmix"}


def test_the_commands_say_what_an_older_method_made():
    write_cube("archive/a.zarr", SCENE.measure())
    run("archive/a.zarr", result="results/a.zarr")
    edit_record("results/a.zarr", lambda record: record["revisions"].update(unmix=0))
    assert "older method (unmix)" in cli("run", "archive/a.zarr", "-o", "results/a.zarr").stderr
    words = ("campaign", "archive", "-o", "results", "--no-prefect")
    assert "1 (unmix); `campaign --refresh`" in cli(*words).stdout
    assert "older method: unmix" in cli(*words, "--refresh", "--dry-run").stdout


def test_a_result_of_the_first_release_still_matches_its_source_and_recipe():
    with tarfile.open(Path(__file__).parent.parent / "fixtures/format-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall()
    np.savetxt("library.csv", np.eye(3))
    listings = {name: identity([Location.of(name)]).partition("-")[0] for name in ("cube.zarr", "library.csv")}
    assert len(listings["cube.zarr"]) == 32

    def as_if_made_here(record):
        record["source"]["identity"] = listings["cube.zarr"]
        record["files"] = {"fingerprint.library": listings["library.csv"]}
        record["requested"]["fingerprint"]["library"] = "library.csv"

    edit_record("result.zarr", as_if_made_here)
    before, recipe = written("result.zarr"), specloom.open("result.zarr").attrs["specloom"]["requested"]
    run("cube.zarr", recipe, overwrite=False)
    assert written("result.zarr") == before


def test_recipe_keys_and_values_of_another_version_block_nothing():
    source = write_cube("in.zarr", SCENE.measure())
    run(source)
    edit_record("result.zarr", lambda record: record["requested"].update(future={"depth": 3}))
    run(source, overwrite=False)  # nobody had set it
    edit_record("result.zarr", lambda record: record["set"].append("future.depth"))
    with pytest.raises(InputError, match=r"future\.depth was 3.*--overwrite"):
        run(source, overwrite=False)
    edit_record("result.zarr", lambda record: record["requested"]["unmix"].update(method="future"))
    assert "future" not in str(run(source).attrs["specloom"]["requested"])


@pytest.mark.parametrize("name", ["scan.npy", "scan.zarr"])
def test_other_content_of_the_same_size_and_time_is_another_source(name):
    for seed in (1, 2):
        data = replace(SCENE, seed=seed).measure()
        np.save(name, data) if name.endswith(".npy") else write_cube(name, data, chunks=(4, 4, 200), compressors=None)
        for file in [Path(name), *Path(name).rglob("*")]:
            os.utime(file, (1.7e9, 1.7e9))
        if seed == 1:
            run(name)
            run(name, overwrite=False)
    with pytest.raises(InputError, match="other data"):
        run(name, overwrite=False)


def test_sources_with_entangled_names_keep_their_own_results():
    Path("archive").mkdir()
    rows = {"scan.npy": 8, "scan.npy.npz": 10, "scan.npz.npy": 12, "scan.npz": 14, "Scan.npy": 16}
    for name, count in rows.items():  # they arrive one by one, and each is first processed alone
        (np.save if name.endswith(".npy") else np.savez)(f"archive/{name}", SCENE.measure()[:count])
        assert worked_on(include=(name,)) == 1
    assert worked_on() == 0
    items = find_items(campaign().archive)
    assert {item.name: specloom.open(item.result.address)["unmix"].sizes["y"] for item in items} == rows
    Path("archive/scan.npy").rename("archive/scan.h5")
    assert [item.result.name for item in find_items(campaign(include=("*.h5",)).archive)] == ["scan.h5.zarr"]


def test_a_live_stream_is_not_resumed_by_another_revision(monkeypatch):
    np.savetxt("feed.txt", SCENE.measure().reshape(-1, 200))
    arguments = (Location.of("out.zarr"), make_recipe({"stream.components": 3}), LiveOptions(prefect=False))

    def dying(event):
        if event["event"] == "checkpoint":
            raise RunError("killed")

    monkeypatch.setattr("specloom.flows.live.CHECKPOINT_SECONDS", 0)
    with pytest.raises(RunError):
        live(Location.of("feed.txt"), *arguments, dying, Progress())
    upgrade(monkeypatch, "stream")
    events = []
    record = live(Location.of("feed.txt"), *arguments, events.append, Progress())
    assert events[0] == {"event": "started", "spectra": 0} and record["stages"]["stream"]["spectra"] == 24 * 24
