import ast
import doctest
import inspect
import re
import runpy
import subprocess
from pathlib import Path

import httpx
import numpy as np
import pytest
from helpers import COMMAND, background, cli, cli_process

import specloom
from specloom import estimators, kernels, plugins
from specloom.cli import app
from specloom.storage.files.location import Location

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
        for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / link if link else page
            assert target.exists(), (page, link)
            headings = re.findall(r"^#+ (.+)", target.read_text().lower(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings], (page, link, anchor)


def test_each_methods_page_has_its_parts_in_order():
    for name in runpy.run_path(ROOT / "docs/draw_figures.py")["FIGURES"].keys() - {"volumes"}:
        parts = rf"## The model.*\n    \S.*figures/{name}\.png.*## When to use it.*## What can go wrong"
        assert re.search(parts, (ROOT / f"docs/{name}.md").read_text(), re.DOTALL), name


def sentences(file):
    """A file's texts, with … for what is filled in, other than those of its errors and docstrings."""
    tree = ast.parse(file.read_text())
    outer = [node for node in ast.walk(tree) if isinstance(node, ast.Raise | ast.JoinedStr)]
    skipped = {inner for node in outer for inner in ast.walk(node) if inner is not node}
    skipped |= {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in set(ast.walk(tree)) - skipped:
        if isinstance(node, ast.JoinedStr | ast.Constant):
            yield "".join(str(p.value) if isinstance(p, ast.Constant) else "…" for p in getattr(node, "values", [node]))


def test_the_list_of_warnings_is_current():
    listed = re.findall(r'"([^"]+)"', (ROOT / "docs/warnings.md").read_text())
    texts = {file: list(sentences(file)) for file in (ROOT / "specloom").rglob("*.py")}
    whole = "\n".join(text for own in texts.values() for text in own)
    assert [words for words in listed if words not in whole] == []
    doubts = [text for file in texts if file.name == "doubts.py" for text in texts[file] if text.endswith(".")]
    assert [text for text in doubts if len(text) > 40 and not any(words in text for words in listed)] == []


def test_the_examples_work_as_they_are_written(bucket, on_threads, monkeypatch, capsys):
    monkeypatch.setenv("SPECLOOM_NO_PREFECT", "1")
    runpy.run_path(ROOT / "examples/make_data.py")
    for file in Path("archive").iterdir():
        Location.of(f"{bucket}/archive/{file.name}").write(file.read_bytes())
    page = (ROOT / "docs/examples.md").read_text().replace("s3://raman", bucket)
    said = [cli(*line.split()).stdout for line in re.findall(r"^specloom (.+)$", page, re.MULTILINE)]
    assert "Warning" not in "".join(said) and "filler, as the filter or matrix" in said[0]
    assert " of PE" in said[3] and "PET" not in said[3] and said[-1].count("batch-") >= 3
    true = np.loadtxt("new.csv", delimiter=",", skiprows=1)[:, 1]
    said, error = (specloom.open("new.zarr")[f"predict/{name}"].values[0] for name in ("value", "value_std"))
    assert (np.abs(said - true) < 3 * error).all() and error.max() < 1.5
    runpy.run_path(ROOT / "examples/notebook.py")
    assert capsys.readouterr().out.startswith("binder drug filler\n")


def test_the_tutorial_works_as_it_is_written(monkeypatch):
    monkeypatch.setenv("SPECLOOM_NO_PREFECT", "1")
    commands = re.findall(r"^specloom (.+)$", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE)
    for words in map(str.split, commands):
        if words[0] != "view":
            assert "Warning" not in cli_process(*words).stdout, words
            continue
        with background(*COMMAND, *words, stdout=subprocess.PIPE) as viewer:
            assert "Substance A" in httpx.get(viewer.stdout.readline().split()[1].decode(), trust_env=False).text
    names = specloom.open("named.zarr")["fingerprint/component_names"].values
    assert sorted(names) == [f"Substance {letter}" for letter in "ABCD"] and list(Path("files").glob("*.tif"))
