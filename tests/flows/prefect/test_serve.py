import os
import re
import subprocess
import time
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import numpy as np
import pytest
from helpers import COMMAND, alive, background, cli_process, free_port, is_complete, listed, wait_for, write_cube

from specloom import InputError
from specloom.flows.site import read_site
from specloom.kernels.simulation.scenes import make_scene
from specloom.recipe import make_recipe
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import read_recipe_file

DEPLOY = Path(__file__).parents[3] / "deploy"
SERVICE = '[[campaign]]\nname = "a"\nsource = "in"\noutput = "out"\n'


def test_cron_event_and_inbox_end_to_end():
    for folder in ("archive", "inbox", "instrument"):
        write_cube(f"{folder}/a & b.zarr", make_scene("grains", (20, 24), 100, 2).measure())
    write_cube("instrument/unannounced.zarr", make_scene("grains", (20, 24), 100, 2).measure())
    Path("instrument/2026").mkdir()
    with Path("instrument/2026/map-17.wdf").open("wb") as file:  # its content decides how it is read
        np.save(file, make_scene("grains", (20, 24), 100, 2).measure())
    port = free_port()
    hour = datetime.now(ZoneInfo("Asia/Tokyo")).hour  # nine hours from UTC, so the zone must be heeded
    Path("site.toml").write_text(f"""
        port = {port}
        [cluster]
        class = "distributed.LocalCluster"
        [cluster.options]
        n_workers = 1
        host = "127.0.0.1"
        protocol = "tcp://"
        dashboard_address = "127.0.0.1:0"
        worker_dashboard_address = "127.0.0.1:0"
        [[campaign]]
        name = "nightly"
        source = "archive"
        output = "out/nightly"
        cron = "* {hour},{(hour + 1) % 24} * * *"
        timezone = "Asia/Tokyo"
        set = {{ "unmix.components" = 2 }}
        [[watch]]
        name = "bench"
        source = "inbox"
        output = "out/bench"
        settle = 1
        every = 45
        [[trigger]]
        name = "confocal"
        source = "instrument"
        output = "out/raman"
    """)
    api, log = f"http://127.0.0.1:{port}/api", Path("log")
    with background(*COMMAND, "serve", "site.toml", log=log) as process:
        wait_for(lambda: f"UI is at http://127.0.0.1:{port}" in log.read_text() or process.poll() is not None, 240)
        assert "<html" in httpx.get(f"http://127.0.0.1:{port}/", trust_env=False, follow_redirects=True).text.lower(), (
            log.read_text()
        )
        served = listed(api, "deployments", deployments={"name": {"any_": ["nightly", "bench", "confocal"]}})
        assert [deployment["global_concurrency_limit"]["limit"] for deployment in served] == [1, 1, 1]
        environment = os.environ | {"PREFECT_API_URL": api}
        assert "no trigger" in cli_process("announce", "nobody", "x", env=environment, status=2).stderr
        cli_process("announce", "confocal", "a & b.zarr", env=environment)
        post = re.search(r"curl [^`]+", (DEPLOY.parent / "docs/facility.md").read_text())[0]
        subprocess.run(post.replace(":4200", f":{port}"), shell=True, check=True, env=os.environ | {"no_proxy": "*"})
        wait_for(
            lambda: (
                time.sleep(0.5) or all(is_complete(f"out/{name}/a & b.zarr") for name in ("nightly", "bench", "raman"))
            ),
            300,
        )
        wait_for(lambda: time.sleep(0.5) or Path("out/raman/2026/map-17.zarr/report.html").exists())
        assert not Path("out/raman/unannounced.zarr").exists()
        children = process.children(recursive=True)
        process.terminate()
        assert process.wait(90) == 0 and not alive(children)
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"no \[\[campaign"),
        (SERVICE + 'timzone = "UTC"', "campaign.1.timzone: there is no such key"),
        (SERVICE + 'timezone = "Paris"', "Europe/Paris"),
        (SERVICE + SERVICE, "used twice"),
    ],
)
def test_a_bad_configuration_is_named(text, message):
    Path("site.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_site(Location.of("site.toml"))


def test_the_examples_are_valid():
    for name in ("site.toml", "slurm.toml"):
        assert read_site(Location.of(DEPLOY / name)).services
    recipes = [make_recipe(read_recipe_file(Location.of(path))) for path in DEPLOY.glob("recipes/*.toml")]
    assert len(recipes) == 5 and make_recipe() not in recipes
