"""S3 servers on loopback. The tests use moto, or the one that SPECLOOM_TEST_S3 names."""

import contextlib
import os
import subprocess
import sys
import uuid
from pathlib import Path

from helpers import background, free_port, listening, wait_for

KEY, SECRET = "dummy", "dummy-secret-key"


@contextlib.contextmanager
def s3_command(kind, folder, port):
    """The command that starts a server, once all that it needs is running."""
    if kind == "moto":
        yield sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port
    elif kind == "rclone":
        options = ("--addr", f"127.0.0.1:{port}", "--auth-key", f"{KEY},{SECRET}", "--config", os.devnull)
        yield Path(sys.executable).with_name("rclone"), "serve", "s3", folder, *options
    else:
        with _ceph(folder) as settings:
            yield "radosgw", "-f", "-c", settings, "--rgw-frontends", f"beast endpoint=127.0.0.1:{port}"


@contextlib.contextmanager
def running_s3(kind, folder, port):
    with s3_command(kind, folder, port) as command, background(*command):
        wait_for(lambda: listening(port))
        yield


@contextlib.contextmanager
def _ceph(folder):
    """A monitor, and one store of objects in memory. The gateway keeps nothing, so it can be killed."""
    settings, name, port = folder / "ceph.conf", uuid.uuid4(), free_port()
    settings.write_text(f"""[global]
fsid = {name}
mon host = v2:127.0.0.1:{port}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
ms mon client mode = crc
osd crush update on start = false
osd class update on start = false
auth cluster required = none
auth service required = none
auth client required = none
mon data = {folder}/mon
osd data = {folder}/osd
rgw data = {folder}
run dir = {folder}
admin socket =
log file = {folder}/$name.log
mon cluster log file = /dev/null
mon data avail crit = 1
osd objectstore = memstore
memstore device bytes = 8000000000
osd pool default size = 1
osd pool default pg num = 4
osd pool default pgp num = 4
osd crush chooseleaf type = 0
rgw thread pool size = 32
rgw cache enabled = false
""")

    def call(program, *words):
        subprocess.run([program, "-c", settings, *map(str, words)], check=True, capture_output=True, timeout=60)

    for part in ("mon", "osd"):
        (folder / part).mkdir()
    call("monmaptool", "--create", "--fsid", name, "--addv", "a", f"[v2:127.0.0.1:{port}]", folder / "map")
    call("ceph-mon", "--mkfs", "-i", "a", "--monmap", folder / "map")
    with background("ceph-mon", "-f", "-c", settings, "-i", "a"):
        call("ceph", "osd", "create")
        call("ceph", "osd", "crush", "add", "osd.0", 1, "root=default")
        call("ceph-osd", "--mkfs", "-i", 0)
        with background("ceph-osd", "-f", "-c", settings, "-i", 0, log=folder / "osd.log"):
            for user in (KEY, "guest"):
                call(
                    "radosgw-admin",
                    "user",
                    "create",
                    "--uid",
                    user,
                    "--display-name",
                    user,
                    "--access-key",
                    user,
                    "--secret",
                    SECRET,
                )
            yield settings
