"""A bucket is asked for each thing once, and a run that dies at any request resumes."""

import json
import os
import socket
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from helpers import cli, cli_process, free_port, is_complete, run, summary_of, wait_for, write_cube

from specloom import InputError, RunError
from specloom.report.viewer.viewer import Viewer
from specloom.storage.files import lease, outbox
from specloom.storage.files.distant import remembered, written_behind
from specloom.storage.files.location import Location, s3
from specloom.storage.files.lock import lock


@pytest.fixture
def source(bucket, scene):
    s3().put(write_cube("in.zarr", scene.measure(), scene.axis), f"{bucket}/in.zarr", recursive=True)
    return f"{bucket}/in.zarr"


def asked(proxy, verb):
    """The objects that requests of one kind named, in order. Locks and listings are left out."""
    paths = (request.partition(" ")[2] for request in proxy.requests if request.startswith(verb))
    return [path.split("/", 2)[2] for path in paths if "?" not in path and ".lock" not in path]


def test_a_small_run_reads_each_object_once_and_sends_no_scratch(source, bucket, proxy, monkeypatch):
    monkeypatch.setattr(outbox, "HELD_SECONDS", 3600)
    cli("run", source, "-o", f"{bucket}/out.zarr", "--no-prefect")
    read, written, requests = asked(proxy, "GET"), asked(proxy, "PUT"), len(proxy.requests)
    assert len(read) == len(set(read)) and all(key.startswith("in.zarr/") for key in read)
    assert set(written) == {f"out.zarr/{name}" for name, _, _ in Location.of(f"{bucket}/out.zarr").files()}
    assert [key for key, count in Counter(written).items() if count > 1] == ["out.zarr/zarr.json"] == written[-1:]
    assert requests - len(read) - len(written) < 25
    assert run(source, result=f"{bucket}/out.zarr", overwrite=False).equals(run("in.zarr"))


@pytest.mark.parametrize(("held", "cuts"), [(0.02, (20, 45)), (3600, (1, 67))])
def test_a_run_that_is_cut_off_at_any_write_resumes(source, bucket, proxy, held, cuts, monkeypatch):
    monkeypatch.setattr(outbox, "HELD_SECONDS", held)
    expected = run("in.zarr")
    for allowed in cuts:
        result, proxy.requests[:] = f"{bucket}/{allowed}.zarr", []

        def rule(request, allowed=allowed):
            is_cut = request.command == "PUT" and ".lock" not in request.key and len(asked(proxy, "PUT")) > allowed
            return (403, "InvalidAccessKeyId") if is_cut else None

        proxy.rule = rule
        with pytest.raises(RunError, match="cannot write"):
            run(source, result=result)
        proxy.rule = lambda _: None
        assert not is_complete(result) and run(source, result=result, overwrite=False).equals(expected)


def test_what_commits_is_sent_after_all_that_was_written_before_it(bucket, proxy, monkeypatch):
    monkeypatch.setattr(outbox, "HELD_SECONDS", 3600)
    place, order = Location.of(f"{bucket}/out"), ["a/0", "first/0.npz", "a/1", "second/0.npz", "first/1.npz"]
    with written_behind(place, lambda: None):
        for name in order:
            (place / name).write(name.encode(), commits=name.endswith("npz"))
        assert place.names() == ["a", "first", "second"] and (place / "a/1").read() == b"a/1"
        assert not asked(proxy, "PUT")
    assert asked(proxy, "PUT")[2:] == [f"out/{name}" for name in order if name.endswith("npz")]


def test_held_files_are_sent_soon_and_never_by_a_run_that_lost_its_lock(bucket, monkeypatch):
    monkeypatch.setattr(outbox, "HELD_SECONDS", 0.1)
    place, lost = Location.of(f"{bucket}/out"), []

    def confirm():
        if lost:
            raise RunError("taken over")

    with pytest.raises(RunError, match="taken over"), written_behind(place, confirm):
        (place / "early").write(b"1")
        wait_for(lambda: s3().exists(f"{bucket}/out/early"))
        lost.append(True)
        (place / "late").write(b"2")
    assert place.names() == ["early"]


def test_the_next_large_file_is_fetched_while_the_last_is_used(bucket, proxy):
    s3().pipe({f"{bucket}/cube/c/{k}": bytes([k]) * 2**19 for k in (8, 9, 10, 11)})
    with remembered(place := Location.of(f"{bucket}/cube")):
        assert [(place / f"c/{k}").read()[0] for k in (8, 9)] == [8, 9]
        wait_for(lambda: "cube/c/10" in asked(proxy, "GET"))
        assert [(place / f"c/{k}").read()[0] for k in (10, 11)] == [10, 11]
    assert len(asked(proxy, "GET")) == 4


def test_the_viewer_reads_nothing_twice(source, bucket, proxy):
    run(source, result=f"{bucket}/out.zarr")
    local = (run("in.zarr"), Viewer(Location.of("result.zarr")))[1]
    proxy.requests.clear()
    viewer, query = Viewer(Location.of(f"{bucket}/out.zarr")), {"from": "3,4", "to": "4,5"}
    assert viewer.pixel(query) == local.pixel(query) and not viewer.lack
    viewer.close()
    assert max(Counter(asked(proxy, "GET")).values()) == 1


def test_a_server_that_wants_a_checksum_for_bulk_deletes(source, bucket, proxy):
    def wants_checksum(request):
        return (
            (400, "MissingContentMD5") if "delete" in request.query and "Content-MD5" not in request.headers else None
        )

    proxy.rule = wants_checksum
    cli("run", source, "-o", f"{bucket}/out.zarr", "--no-prefect", "--workers", 1)
    assert any("?delete" in request for request in proxy.requests)
    assert is_complete(f"{bucket}/out.zarr") and "_work" not in Location.of(f"{bucket}/out.zarr").names()


def test_the_endpoint_for_s3_wins_and_the_end_is_quiet(source, bucket):
    endpoints = {"AWS_ENDPOINT_URL_S3": os.environ["AWS_ENDPOINT_URL"]}
    endpoints["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{free_port()}"
    done = cli_process("run", source, "-o", f"{bucket}/out.zarr", "--no-prefect", env=os.environ | endpoints)
    assert is_complete(f"{bucket}/out.zarr") and "Unclosed" not in done.stderr


def test_a_live_lease_from_another_container_of_this_name_is_kept(bucket, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.4)
    (ended := subprocess.Popen([sys.executable, "-c", ""])).wait()
    place = Location.of(f"{bucket}/out.zarr")
    owner = {"host": socket.gethostname(), "namespace": "another", "pid": ended.pid, "born": 0}
    (place / ".lock/1").write(json.dumps(owner).encode())

    def beat(note):
        (place / ".lock/1").write(json.dumps(owner | {"beat": 1}).encode())

    with pytest.raises(InputError, match="another run"), lock(place, beat):
        pass


@pytest.mark.parametrize("command", [("campaign",), ("watch", "--once", "--settle", 0)])
def test_a_key_with_two_slashes_is_an_acquisition(bucket, scene, command, on_threads):
    np.save("a.npy", scene.measure()[:12, :12])
    s3().put_file("a.npy", f"{bucket}/in/dir//a.npy")
    cli(*command, f"{bucket}/in", "-o", "out", "--no-prefect")
    assert summary_of("out")["dir//a.npy"]["result"] == "dir/a.zarr" and is_complete("out/dir/a.zarr")
