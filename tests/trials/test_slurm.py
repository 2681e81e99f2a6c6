"""deploy/slurm.toml on a SLURM of one node."""

import contextlib
import os
import re
import socket
import subprocess
import time
from pathlib import Path

import httpx
import numpy as np
from helpers import COMMAND, background, free_port, is_complete, listed, run, summary_of, wait_for

import specloom
from specloom.kernels.simulation.scenes import make_scene

COUNT = 16


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@contextlib.contextmanager
def slurm(monkeypatch):
    here, host = Path.cwd(), socket.gethostname()
    assert socket.gethostbyname(host).startswith("127."), "SLURM would listen beyond loopback; use `make trials`"
    Path("key").write_bytes(os.urandom(128))
    Path("key").chmod(0o600)
    Path("slurm.conf").write_text(f"""ClusterName=trial
SlurmctldHost={host}
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={here}/munge
StateSaveLocation={here}/state
SlurmdSpoolDir={here}/spool
SlurmctldPidFile={here}/slurmctld.pid
SlurmdPidFile={here}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=2
NodeName={host} CPUs=2 RealMemory=8000
PartitionName=normal Nodes=ALL Default=YES State=UP
""")
    Path("cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    monkeypatch.setenv("SLURM_CONF", f"{here}/slurm.conf")
    files = (
        f"--{name}={here}/{file}"
        for name, file in [("key-file", "key"), ("socket", "munge"), ("pid-file", "pid"), ("seed-file", "seed")]
    )
    with background("munged", "--foreground", "--force", *files, log="slurm.log"):
        wait_for(Path("munge").exists)
        with background("slurmctld", "-D", log="slurm.log"), background("slurmd", "-D", log="slurm.log"):
            wait_for(lambda: time.sleep(1) or output("sinfo", "-h", "-o", "%T") == ["idle"], 60)
            try:
                yield
            finally:
                output("scancel", "--partition", "normal")
                wait_for(lambda: time.sleep(1) or not output("squeue", "-h"), 60)


def test_a_campaign_survives_a_cancelled_job(monkeypatch):
    Path("archive").mkdir()
    for k in range(COUNT):
        np.save(f"archive/{k}.npy", make_scene("grains", (80, 80), 500, 3, seed=k).measure())
    site, port = (Path(__file__).parents[2] / "deploy/slurm.toml").read_text(), free_port()
    loopback = 'scheduler_options = { host = "127.0.0.1", dashboard_address = "127.0.0.1:0" }'
    site = re.sub(
        r'cores = 16, processes = 16, memory = "16GB"', f'cores = 1, processes = 1, memory = "2GB", {loopback}', site
    )
    Path("site.toml").write_text(f"port = {port}\n" + site.replace("/project/raman/", "").replace("= 96", "= 2"))
    api = f"http://127.0.0.1:{port}/api"

    def running_jobs():
        time.sleep(0.3)
        return output("squeue", "-h", "-t", "running", "-o", "%i")

    with slurm(monkeypatch), background(*COMMAND, "serve", "site.toml", log="log"):
        wait_for(lambda: "UI is at" in Path("log").read_text(), 240)
        assert not running_jobs()
        (weekly,) = listed(api, "deployments", deployments={"name": {"any_": ["weekly"]}})
        httpx.post(f"{api}/deployments/{weekly['id']}/create_flow_run", json={}, trust_env=False).raise_for_status()
        wait_for(lambda: len(running_jobs()) == 2 and any(is_complete(f"results/{k}.zarr") for k in range(COUNT)), 300)
        output("scancel", running_jobs()[0])
        assert not all(is_complete(f"results/{k}.zarr") for k in range(COUNT))
        wait_for(
            lambda: time.sleep(1) or (Path("results/summary.csv").exists() and len(summary_of("results")) == COUNT), 400
        )
        wait_for(lambda: not running_jobs())  # the nodes are given back
    assert {row["status"] for row in summary_of("results").values()} == {"complete"}
    for k in range(COUNT):
        assert specloom.open(f"results/{k}.zarr")["unmix"].equals(run(f"archive/{k}.npy")["unmix"])
