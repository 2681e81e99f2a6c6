import re
import runpy
from pathlib import Path

import specloom
from specloom import kernels
from specloom.cli import app

ROOT = Path(__file__).parent.parent


def test_the_recipe_page_is_current():
    assert runpy.run_path(ROOT / "docs/write_recipe_table.py")["page"]() == (ROOT / "docs/recipe.md").read_text()


def test_every_public_name_exists_and_is_listed():
    page = (ROOT / "docs/python.md").read_text()
    for module in (specloom, kernels):
        for name in module.__all__:
            assert getattr(module, name) and re.search(rf"`{name}\b", page), name


def test_every_command_is_listed():
    page = (ROOT / "docs/running.md").read_text()
    assert [
        c.callback.__name__ for c in app.registered_commands if f"`specloom {c.callback.__name__}" not in page
    ] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), (page, link)
