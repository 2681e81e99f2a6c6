"""The tests of S3 against servers that check signatures, and a real policy."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import cli_process, free_port, write_cube
from s3_servers import running_s3

from specloom.storage.files.location import s3

TESTS = Path(__file__).parents[1]


@pytest.mark.parametrize("server", ["radosgw", "rclone"])
def test_the_tests_of_s3(server):
    files = [TESTS / name for name in ("storage/files/test_s3.py", "flows/test_watch.py", "report/viewer/test_view.py")]
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", *files, "-k", "s3 or listing"]
    subprocess.run(command, env=os.environ | {"SPECLOOM_TEST_S3": server}, check=True)


def test_policies_and_wrong_keys(scene, tmp_path, monkeypatch):
    port = free_port()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    guest = os.environ | {"AWS_ACCESS_KEY_ID": "guest"}
    nobody = {name: value for name, value in os.environ.items() if "ACCESS_KEY" not in name}

    def allow(who, actions, resource, **more):
        return {"Effect": "Allow", "Principal": who, "Action": actions, "Resource": f"arn:aws:s3:::{resource}", **more}

    who = {"AWS": ["arn:aws:iam:::user/guest"]}
    statements = [
        allow(who, ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"], "lab/mine/*"),
        allow(who, ["s3:ListBucket"], "lab", Condition={"StringLike": {"s3:prefix": "mine/*"}}),
        allow(who, ["s3:GetObject"], "lab/shared/*"),
        allow("*", ["s3:GetObject"], "lab/public/*"),
    ]
    with running_s3("radosgw", tmp_path, port):
        s3().mkdir("lab")
        s3().call_s3(
            "put_bucket_policy", Bucket="lab", Policy=json.dumps({"Version": "2012-10-17", "Statement": statements})
        )
        np.save("a.npy", scene.measure())
        s3().put("a.npy", "lab/mine/archive/a.npy")
        write_cube("a.zarr", scene.measure())
        for folder in ("shared", "public"):
            s3().put("a.zarr", f"lab/{folder}/a.zarr", recursive=True)
        cli_process(
            "campaign",
            "s3://lab/mine/archive",
            "-o",
            "s3://lab/mine/results",
            "--no-prefect",
            "--workers",
            1,
            env=guest,
        )
        cli_process("run", "s3://lab/shared/a.zarr", "-o", "s3://lab/mine/b.zarr", "--no-prefect", env=guest)
        cli_process("run", "s3://lab/public/a.zarr", "-o", "c.zarr", "--no-prefect", env=nobody)
        for result in ("s3://lab/mine/results/a.zarr", "s3://lab/mine/b.zarr", "c.zarr"):  # its objects are its own
            assert json.loads(cli_process("info", result, "--json", env=guest).stdout)["status"] == "complete"
        assert (
            "denied"
            in cli_process("run", "a.npy", "-o", "s3://lab/shared/d.zarr", "--no-prefect", env=guest, status=2).stderr
        )
        wrong = guest | {"AWS_SECRET_ACCESS_KEY": "wrong"}
        assert "credentials" in cli_process("info", "s3://lab/mine/b.zarr", env=wrong, status=2).stderr
