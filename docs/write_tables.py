"""Rewrites the docs' tables of settings, steps, arrays and formats from the declarations in the code."""

import json
import re
from pathlib import Path

from specloom.declarations import registry
from specloom.declarations.steps import BUILT_IN
from specloom.recipe import settings

START, END = "<!-- `make docs` writes this table. -->", "<!-- End of that table. -->"


def table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def recipe_table():
    added = {name for plug_in in registry.stage_packages() for name in registry.stages()[plug_in].settings}
    rows = [
        (f"`{key}`", "" if f.default in (None, ()) else f"`{json.dumps(f.default)}`", f.title, f.description)
        for key, f in settings()
        if key.partition(".")[0] not in added
    ]
    return table(["Key", "Default", "Takes", "Meaning"], rows)


def step_table():
    rows = [
        (
            f"`{step.name}`",
            f"`{key}`",
            "" if f.default is None else f"`{json.dumps(f.default)}`",
            f.title,
            f.description,
        )
        for step in BUILT_IN
        for key, f in step.settings.model_fields.items()
    ]
    return table(["Step", "Key", "Default", "Takes", "Meaning"], rows)


def array_table():
    rows = [
        (f"`{stage.name}/{name}`", f"`{output.dimensions}`", output.meaning)
        for stage in registry.built_in_stages()
        for name, output in stage.arrays.items()
    ]
    return table(["Array", "Dimensions", "Meaning"], rows)


def format_table():
    rows = [
        (name, " ".join(f"`{ending}`" for ending in reader.endings if ending.count(".") == 1), reader.reads)
        for name, reader in registry.readers().items()
        if name not in registry.reader_packages()
    ]
    return table(["Format", "Endings", "What is read"], rows)


def pages():
    """Each page's path, and its text with the table as it should be."""
    tables = {"recipe": recipe_table, "preprocessing": step_table, "stores": array_table, "formats": format_table}
    for name, make in tables.items():
        page = Path(__file__).with_name(f"{name}.md")
        before, _, after = re.split(f"({re.escape(START)}.*{re.escape(END)})", page.read_text("utf-8"), flags=re.DOTALL)
        yield page, f"{before}{START}\n\n{make()}\n\n{END}{after}"


if __name__ == "__main__":
    for page, text in pages():
        page.write_text(text, "utf-8")
