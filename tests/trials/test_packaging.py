"""The systemd unit, and the Dockerfile's steps without a container."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_unit_verifies():
    unit = (ROOT / "deploy/specloom.service").read_text()
    Path("specloom.service").write_text(unit.replace("/opt/specloom", sys.prefix))  # it checks that the program exists
    done = subprocess.run(["systemd-analyze", "verify", "./specloom.service"], capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_steps_of_the_dockerfile():
    """In a new environment of this Python, and as this user."""
    here = Path.cwd()
    subprocess.run([sys.executable, "-m", "venv", "image"], check=True)
    environment = os.environ | {"PATH": f"{here}/image/bin:{os.environ['PATH']}", "NUMBA_CACHE_DIR": f"{here}/cache"}
    environment.pop("PYTHONPATH", None)
    for line in (ROOT / "deploy/Dockerfile").read_text().replace(" /source", f" {here}/source").splitlines():
        step, _, rest = line.partition(" ")
        if step == "COPY":
            *names, target = rest.split()
            Path(target).mkdir(parents=True, exist_ok=True)
            for name in names:
                if (ROOT / name).is_dir():
                    shutil.copytree(ROOT / name, target, dirs_exist_ok=True)
                else:
                    shutil.copy(ROOT / name, target)
        elif step == "RUN":
            subprocess.run(rest.partition(" && useradd")[0], shell=True, check=True, env=environment)
    assert list(Path("cache").rglob("*.nbi"))
