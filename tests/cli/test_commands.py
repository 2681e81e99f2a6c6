import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, cli, cli_process, free_port, write_cube
from scipy.special import ndtr

import specloom
from specloom.cli.options import build_recipe


def test_simulate_run_info_report():
    cli("simulate", "particles", "cube.zarr", "--size", "30,40", "--channels", 200, "--components", 2)
    assert specloom.open("cube.zarr")["truth/spectra"].shape == (2, 200)
    assert json.loads(cli("info", "cube.zarr", "--json").stdout)["shape"] == [30, 40, 200]
    assert "200 values from 300 to 1900 1/cm" in cli("info", "cube.zarr").stdout
    assert "--overwrite" in cli("simulate", "grains", "cube.zarr", status=2).stderr

    done = cli_process("run", "cube.zarr", "-o", "out.zarr", "--no-prefect", "--components", 3, "--crop", "400,1800")
    assert "\x1b" not in done.stderr and "Finding the components" in done.stderr
    for summary in (done.stdout, cli("info", "out.zarr").stdout):
        assert all(words in summary for words in ("Lack of fit", "3 components were asked for", "out.zarr/report.html"))
    record = json.loads(cli("info", "out.zarr", "--json").stdout)
    assert (record["format"], record["status"], record["recipe"]["crop"]["range"]) == (1, "complete", [400, 1800])

    cli("report", "out.zarr", "-o", "page.html")
    assert Path("page.html").read_bytes() == Path("out.zarr/report.html").read_bytes()
    assert "not an HTML file" in cli("report", "out.zarr", "-o", "cube.zarr/zarr.json", status=2).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run absent.zarr -o out.zarr", "absent.zarr does not exist"),
        ("run a.zarr -o out.zarr --set components", "KEY=VALUE"),
        ("run a.zarr -o out.zarr --recipe absent.toml", "absent.toml"),
        ("run a.zarr -o out.zarr --workers 2 --scheduler x", "not both"),
        ("run https://example.invalid/a.zarr -o out.zarr", "s3://"),
        ("simulate cheese a.zarr", "grains, particles"),
        ("report . -o a.html", "not a Specloom result"),
        ("runn", "runn"),
    ],
)
def test_a_bad_request_gets_status_2_and_leaves_nothing(words, message):
    assert message in cli(*words.split(), status=2).stderr
    assert not list(Path().iterdir())


def test_a_terminal_gets_bars(scene):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", write_cube("in.zarr", scene.measure()), "-o", "out.zarr", "--no-prefect"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}):
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                screen += chunk
    assert "━".encode() in screen and b"Lack of fit" in screen


def test_psf():
    x = np.linspace(0, 3, 60)
    np.savetxt("edge.csv", np.c_[x, ndtr((x - 1.4) / 0.2)], delimiter=",", header="x,counts", comments="")
    assert "0.471" in cli("psf", "edge.csv").stdout


def test_help_imports_no_science():
    check = "import sys, specloom.cli; sys.exit(any(name in sys.modules for name in ('numpy', 'prefect', 'dask')))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
    assert "--psf-fwhm" in cli("run", "--help").stdout


def test_choices_may_be_spelled_as_in_the_papers_but_names_keep_their_case():
    settings = ["reduce.method=MNF", "despike.enabled=False", "fingerprint.watch=PVC", "read.units=eV"]
    recipe = build_recipe(None, settings, {"baseline.method": "arPLS", "fingerprint.library": "Refs"})
    assert (recipe.reduce.method, recipe.despike.enabled, recipe.baseline.method) == ("mnf", False, "arpls")
    assert (recipe.fingerprint.watch, recipe.read.units, recipe.fingerprint.library) == (("PVC",), "eV", "Refs")


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("run cube.npy -o spectra.csv", "spectra.zarr"),
        ("run cube.npy -o out.zarr --recipe bare.toml", "quotes"),
        ("run . -o ../out.zarr", "specloom campaign"),
        ("campaign cube.npy -o out", "specloom run"),
        ("stream cube.npy -o out.zarr --components 2", "stream.components"),
    ],
)
def test_a_usual_mistake_is_told_its_cure(words, cure):
    np.save("cube.npy", np.ones((3, 4, 50)))
    Path("bare.toml").write_text("[unmix]\nmethod = bh\n")
    assert cure in cli(*words.split(), status=2).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["bare.toml", "cube.npy"]


def test_help_cuts_no_summary_short():
    assert "...\n" not in cli("--help").stdout.partition("Commands:")[2]


def test_prefect_is_turned_off_in_the_environment_and_on_again_by_a_flag(scene, monkeypatch):
    monkeypatch.setenv("SPECLOOM_NO_PREFECT", "1")
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{free_port()}/api")
    cli("run", write_cube("in.zarr", scene.measure()), "-o", "a.zarr")
    assert "no Prefect server answers" in cli_process("run", "in.zarr", "-o", "b.zarr", "--prefect", status=2).stderr


def test_what_a_file_manager_leaves_does_not_block_a_second_export(scene):
    cli("run", write_cube("in.zarr", scene.measure()), "-o", "a.zarr", "--no-prefect")
    cli("export", "a.zarr", "-o", "files")
    for folder in ("files", "files/concentrations.ome.zarr"):
        Path(folder, ".DS_Store").write_bytes(b"\0")
    assert "concentrations.ome.zarr" in cli("export", "a.zarr", "-o", "files", "--overwrite").stdout
