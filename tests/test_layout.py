"""The rules of docs/architecture.md that no import shows."""

import ast
import re
from pathlib import Path

import specloom
from specloom import Recipe
from specloom.declarations import preprocessing, registry

PACKAGE = Path(specloom.__file__).parent


def code_in(*folders):
    """Each module's path and its code, without docstrings and comments."""
    for path in (path for folder in folders for path in (PACKAGE / folder).rglob("*.py")):
        tree = ast.parse(path.read_text())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value = ast.Constant(None)
        yield path.relative_to(PACKAGE).as_posix(), ast.unparse(tree)


def test_what_serves_any_stage_names_none():
    own = {name for stage in registry.built_in_stages() for name in (stage.name, *stage.settings)}
    names = "|".join(own - {*preprocessing.SECTIONS, "steps"})
    naming = re.compile(rf"'({names})(/|\.\w|')|recipe\.({names})\b")
    found = {(path, hit[0]) for path, code in code_in("runtime", "storage", "report") for hit in naming.finditer(code)}
    # Not stages: a word in the header of an ENVI file, and the order in which a map was recorded.
    assert {(path, text) for path, text in found if text not in ("'bands'", "'scan'") or "storage" not in path} == set()


def test_only_geometry_counts_the_dimensions_of_a_cube():
    counting = re.compile(r"len\([\w.]*(\.shape|block|dimensions|chunks)\) *[=!<>]|\('y', 'x'\)|\('sample',\)|'yx'")
    folders = ("preprocessing", "models", "tasks", "runtime", "report", "storage/cubes", "storage/results", "searching")
    assert [path for path, code in code_in(*folders) if counting.search(code)] == []


def test_mypy_is_shown_the_sections_that_a_recipe_has():
    classes = [
        node for node in ast.walk(ast.parse((PACKAGE / "recipe.py").read_text())) if isinstance(node, ast.ClassDef)
    ]
    plain = ("seed", "steps")
    fields = (line for own in classes for line in own.body if isinstance(line, ast.AnnAssign))
    shown = {line.target.id: ast.unparse(line.annotation) for line in fields if line.target.id not in plain}
    assert shown == {
        name: field.annotation.__name__ for name, field in Recipe.model_fields.items() if name not in plain
    }


def test_no_module_hides_a_public_name():
    assert not {path.stem for path in PACKAGE.iterdir()} & set(specloom.__all__)
