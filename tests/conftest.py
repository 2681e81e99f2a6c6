import os
import sys
import uuid
from pathlib import Path

import pytest
from helpers import background, free_port, listening, running_prefect, wait_for
from hypothesis import settings

from specloom.flows.server import configure_prefect
from specloom.kernels.simulation.scenes import make_scene

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def isolated_environment(tmp_path_factory):
    """No test may reach a developer's own Prefect server or AWS account."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "PREFECT_"))]:
        del os.environ[name]
    os.environ.setdefault("NUMBA_CACHE_DIR", os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"))
    os.environ.update(
        XDG_CACHE_HOME=str(tmp_path_factory.mktemp("cache")),  # for libraries; compiled code stays where it is
        PREFECT_HOME=str(tmp_path_factory.mktemp("prefect")),
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{free_port()}",
        AWS_ACCESS_KEY_ID="dummy",
        AWS_SECRET_ACCESS_KEY="dummy-secret-key",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_DEFAULT_REGION="us-east-1",
    )
    configure_prefect()


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def scene():
    """A small map with fluorescence and cosmic rays."""
    return make_scene("grains", (40, 52), 300, 3, seed=1)


@pytest.fixture(scope="session")
def s3_server(isolated_environment):
    port = int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])
    with background(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port):
        wait_for(lambda: listening(port))
        yield port


@pytest.fixture
def bucket(s3_server):
    from specloom.storage.location import s3

    name = f"test-{uuid.uuid4().hex}"
    s3().mkdir(name)
    return f"s3://{name}"


@pytest.fixture
def prefect_server(isolated_environment):
    """The address of a real server's API."""
    port = free_port()
    with running_prefect(port) as url:
        yield url
