"""Rewrites the table in recipe.md from the code."""

import json
from pathlib import Path

from specloom.recipe import settings

PAGE = Path(__file__).with_name("recipe.md")
MARK = "<!-- `make docs` writes what follows. -->\n"


def page():
    rows = ["", "| Key | Default | Takes | Meaning |", "| --- | --- | --- | --- |"]
    for key, field in settings():
        default = "" if field.default in (None, ()) else f"`{json.dumps(field.default)}`"
        rows.append(f"| `{key}` | {default} | {field.title} | {field.description} |")
    return PAGE.read_text().partition(MARK)[0] + MARK + "\n".join(rows) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
