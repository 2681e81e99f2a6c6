"""What real buckets answer, and moto does not."""

import errno
import fcntl
import json
import os
import socket

import numpy as np
import pytest
from helpers import cli, cli_process, is_complete, run, write_cube
from strict_proxy import DENIED

from specloom import InputError
from specloom.storage.files import lease
from specloom.storage.files import lock as locking
from specloom.storage.files.listing import Listing
from specloom.storage.files.location import Location, s3


@pytest.fixture
def sources(bucket, scene):
    """A store and a file under lab/, and the maps that they give."""
    np.save("in.npy", scene.measure())
    s3().put("in.npy", f"{bucket}/lab/in.npy")
    s3().put(write_cube("in.zarr", scene.measure()), f"{bucket}/lab/in.zarr", recursive=True)
    return {f"{bucket}/lab/{name}": run(name)["unmix/concentrations"] for name in ("in.npy", "in.zarr")}


def test_keys_that_may_touch_only_one_prefix(sources, bucket, proxy, on_threads):
    def is_inside(request):
        return (request.key or request.query.get("prefix", "")).startswith("lab/")

    proxy.rule, proxy.hides_missing_keys = lambda request: None if is_inside(request) else DENIED, True
    cli("campaign", f"{bucket}/lab", "-o", f"{bucket}/lab/results", "--no-prefect")
    assert is_complete(f"{bucket}/lab/results/in.npy.zarr") and is_complete(f"{bucket}/lab/results/in.zarr.zarr")
    with pytest.raises(InputError, match="access is denied"):
        run("in.zarr", result=f"{bucket}/other/out.zarr")


def test_sources_that_allow_only_getting_objects(sources, bucket, proxy):
    s3().put("in.zarr", f"{bucket}/lab/torn.zarr", recursive=True)
    s3().rm_file(f"{bucket}/lab/torn.zarr/intensity/c/0/0/0")
    proxy.rule = lambda request: None if request.key and request.command in ("GET", "HEAD") else DENIED
    proxy.hides_missing_keys = True
    for source, expected in sources.items():
        np.testing.assert_array_equal(run(source)["unmix/concentrations"], expected)
    with pytest.raises(InputError, match="c/0/0/0 is missing"):
        run(f"{bucket}/lab/torn.zarr")
    assert "s3:ListBucket" in cli("campaign", f"{bucket}/lab", "-o", "out", "--no-prefect", status=2).stderr


def test_public_data_need_no_keys(sources, bucket, proxy):
    def sign_for_the_public(request):
        if "Authorization" in request.headers or "private" in request.path:
            return DENIED
        request.headers["Authorization"] = "AWS4-HMAC-SHA256 Credential=dummy/20260101/us-east-1/s3/aws4_request"
        return None

    proxy.rule = sign_for_the_public
    nowhere = dict.fromkeys(["AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "BOTO_CONFIG"], os.devnull)
    bare = {name: value for name, value in os.environ.items() if "ACCESS_KEY" not in name} | nowhere
    cli_process("campaign", f"{bucket}/lab", "-o", "out", "--no-prefect", "--workers", 1, env=bare)
    assert is_complete("out/in.zarr.zarr")
    assert "no AWS credentials" in cli_process("info", f"{bucket}/private/a.npy", env=bare, status=2).stderr


def test_an_archived_object_is_named_as_the_cause(sources, bucket, proxy):
    def is_archived(request):
        return request.command == "GET" and request.key.endswith((".npy", "c/0/0/0"))

    proxy.rule = lambda request: (403, "InvalidObjectState") if is_archived(request) else None
    for source in sources:
        with pytest.raises(InputError, match=r"lab/in\..* is archived \(Glacier\)"):
            run(source)


@pytest.mark.parametrize("answer", ["409", "501", "ignored"])
def test_a_conditional_write_that_conflicts_or_is_not_offered(bucket, proxy, answer, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.2)
    conflicts = [(409, "ConditionalRequestConflict")] * 2

    def rule(request):
        if "If-None-Match" not in request.headers:
            return None
        if answer == "ignored":
            del request.headers["If-None-Match"]
        return {"409": conflicts and conflicts.pop(), "501": (501, "NotImplemented")}.get(answer)

    proxy.rule, place, notes = rule, Location.of(f"{bucket}/out.zarr"), []
    with locking.lock(place, notes.append), pytest.raises(InputError, match="another run"), locking.lock(place):
        pass
    assert ["locks are weak" in note for note in notes] == [True] * (answer != "409")


def test_a_file_system_that_cannot_lock_says_what_that_means(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    notes = []
    with locking.lock(Location.of("out.zarr"), notes.append):
        assert "nothing stops a second run" in notes[0]


def test_pages_have_their_type_and_no_upload_is_left(bucket, scene):
    def uploads():
        return [item["Key"] for item in s3().call_s3("list_multipart_uploads", Bucket=bucket[5:]).get("Uploads", ())]

    for key in ("out.zarr/remixed/big", "out.zarr.other/big"):
        s3().call_s3("create_multipart_upload", Bucket=bucket[5:], Key=key)
    Location.of(f"{bucket}/out.zarr/.lock/1").write(
        json.dumps({"host": socket.gethostname(), "namespace": lease._namespace(), "pid": 1, "born": 0}).encode()
    )
    run(scene.measure(), result=f"{bucket}/out.zarr")
    assert s3().info(f"{bucket}/out.zarr/report.html")["ContentType"] == "text/html; charset=utf-8"
    assert s3().info(f"{bucket}/out.zarr/thumbnail.png")["ContentType"] == "image/png"
    with pytest.raises(KeyboardInterrupt), Location.of(f"{bucket}/map.tif").writing() as file:
        file.write(bytes(60 * 2**20))
        raise KeyboardInterrupt
    assert uploads() == ["out.zarr.other/big"] and not Location.of(f"{bucket}/map.tif").exists()


def test_a_listing_agrees_with_asking_and_leaps_over_the_results(bucket, proxy, monkeypatch):
    names = ["a.npy", "a.npy.bak", "a/b.zarr/zarr.json", "a/b.zarr/c/0", "z é/c.wdf", *(f"out/{k}" for k in range(12))]
    s3().pipe({f"{bucket}/in/{name}": name.encode() for name in names})
    proxy.rule = lambda request: setattr(request, "path", request.path + "&max-keys=3" * request.is_listing)
    root, before = Location.of(f"{bucket}/in"), len(proxy.requests)
    listing = Listing.of(root, root / "out")
    assert len(proxy.requests) - before == 3
    for name in ("a.npy", "a/b.zarr", "z é", "absent"):
        assert list(listing.files(root / name)) == list((root / name).files())
    assert listing.children(root) == [child for child in root.children() if child[0] != "out"]
