import doctest
import inspect
import re
import runpy
import subprocess
from pathlib import Path

import httpx
import numpy as np
import pytest
from helpers import COMMAND, background, cli_process

import specloom
from specloom import estimators, kernels, plugins
from specloom.cli import app

ROOT = Path(__file__).parent.parent
PUBLIC = {name: getattr(module, name) for module in (specloom, estimators, kernels, plugins) for name in module.__all__}


def test_the_tables_are_current():
    for page, text in runpy.run_path(ROOT / "docs/write_tables.py")["pages"]():
        assert text == page.read_text(), f"{page.name} is out of date; run `make docs`"


@pytest.mark.parametrize(
    ("module", "page"), [(specloom, "python"), (estimators, "python"), (kernels, "python"), (plugins, "plugins")]
)
def test_every_public_name_exists_and_is_listed(module, page):
    text = (ROOT / f"docs/{page}.md").read_text()
    for name in module.__all__:
        assert getattr(module, name) and re.search(rf"`{name}\b", text), name


@pytest.mark.parametrize(
    "name", [name for name, member in PUBLIC.items() if inspect.isfunction(inspect.unwrap(member))]
)
def test_a_public_function_describes_its_parameters_and_has_an_example(name):
    function = inspect.unwrap(PUBLIC[name])
    text = inspect.getdoc(function)
    listed = text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
    headings = " ".join(line.partition(" : ")[0] for line in listed.splitlines() if not line.startswith(" "))
    assert set(inspect.signature(function).parameters) == set(re.findall(r"\w+", headings))
    assert "Returns\n---" in text and ">>> " in text


@pytest.mark.parametrize("name", [name for name, member in PUBLIC.items() if ">>> " in (member.__doc__ or "")])
def test_an_example_gives_what_it_shows(name):
    names = {"np": np, "specloom": specloom, "kernels": kernels, "estimators": estimators} | {
        n: getattr(plugins, n) for n in plugins.__all__
    }
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_every_command_is_listed():
    page = (ROOT / "docs/running.md").read_text()
    assert [
        c.callback.__name__ for c in app.registered_commands if f"`specloom {c.callback.__name__}" not in page
    ] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), (page, link)


def test_the_tutorial_works_as_it_is_written():
    commands = re.findall(r"^specloom (.+)$", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE)
    for words in map(str.split, commands):
        if words[0] != "view":
            assert "Warning" not in cli_process(*words).stdout, words
            continue
        with background(*COMMAND, *words, stdout=subprocess.PIPE) as viewer:
            assert "Substance A" in httpx.get(viewer.stdout.readline().split()[1].decode(), trust_env=False).text
    names = specloom.open("named.zarr")["fingerprint/component_names"].values
    assert sorted(names) == [f"Substance {letter}" for letter in "ABCD"] and list(Path("files").glob("*.tif"))
