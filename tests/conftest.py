import gc
import os
import shutil
import uuid
from pathlib import Path

import pytest
from helpers import free_port, running_prefect
from hypothesis import settings
from s3_servers import KEY, SECRET, running_s3
from strict_proxy import strict_proxy

from specloom.flows.prefect.server import configure_prefect
from specloom.kernels.simulation.scenes import make_scene
from specloom.runtime.cluster import open_engine
from specloom.runtime.engine import one_blas_thread

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def isolated_environment(tmp_path_factory):
    """No test may reach a developer's own Prefect server or AWS account."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "PREFECT_", "SPECLOOM_NO_"))]:
        del os.environ[name]
    os.environ.setdefault("NUMBA_CACHE_DIR", os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"))
    os.environ.update(
        XDG_CACHE_HOME=str(tmp_path_factory.mktemp("cache")),  # for libraries; compiled code stays where it is
        PREFECT_HOME=str(tmp_path_factory.mktemp("prefect")),
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{free_port()}",
        AWS_ACCESS_KEY_ID=KEY,
        AWS_SECRET_ACCESS_KEY=SECRET,
        AWS_EC2_METADATA_DISABLED="true",
        AWS_DEFAULT_REGION="us-east-1",
        OPENBLAS_THREAD_TIMEOUT="4",  # as in a command
        PYTHONPATH=os.pathsep.join(
            filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parent / "startup")])
        ),
    )
    configure_prefect()


@pytest.fixture(scope="session", autouse=True)
def no_wasted_time():
    """Several test processes share the cores, and the imported libraries need no searching for cycles."""
    one_blas_thread()
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)


@pytest.fixture
def on_threads(monkeypatch):
    """Campaigns and watchers run on threads, which start sooner than processes, and see what a test has patched."""
    monkeypatch.setattr("specloom.flows.batch.open_engine", lambda *_, **__: open_engine())


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def scene():
    """A small map with fluorescence and cosmic rays."""
    return make_scene("grains", (40, 52), 300, 3, seed=1)


@pytest.fixture(scope="session")
def s3_server(isolated_environment, tmp_path_factory):
    port = int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])
    with running_s3(os.environ.get("SPECLOOM_TEST_S3", "moto"), tmp_path_factory.mktemp("s3"), port):
        yield port


@pytest.fixture
def bucket(s3_server):
    from specloom.storage.files.location import s3

    name = f"test-{uuid.uuid4().hex}"
    s3().mkdir(name)
    return f"s3://{name}"


@pytest.fixture(scope="module")
def prefect_server(isolated_environment):
    """The address of a real server's API."""
    port = free_port()
    with running_prefect(port) as url:
        yield url


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the pages are tested in chromium, which is not installed")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser):
    """Opens a file or an address in a new tab. An error in a script fails the test."""
    errors, contexts = [], []

    def open_tab(place, width=1200, **options):
        is_file = "://" not in str(place)
        contexts.append(browser.new_context(viewport={"width": width, "height": 1400}, offline=is_file, **options))
        tab = contexts[-1].new_page()
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("console", lambda message: message.type == "error" and errors.append(message.text))
        tab.goto(Path(place).resolve().as_uri() if is_file else place)
        return tab

    yield open_tab
    for context in contexts:
        context.close()
    assert not [error for error in errors if "ERR_FILE_NOT_FOUND" not in str(error)]


@pytest.fixture
def proxy(bucket, s3_server, monkeypatch):
    """All requests to S3 go through it."""
    with strict_proxy(s3_server) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield server
