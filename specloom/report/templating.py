"""The page templates, and their scripts. Everything else that is put into them is escaped."""

import base64
import hashlib
import json
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

_IMPORT = re.compile(r'^import [^;]+ from "\./(\w+)\.js";\n', re.MULTILINE)

TEMPLATES = Environment(
    loader=PackageLoader("specloom.report", "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


@dataclass(frozen=True)
class Script:
    text: Markup
    digest: str  # by which the page's policy lets this script run, and no other


@cache
def script(name: str) -> Script:
    """A module of `scripts` with all that it imports, as one text, since a mailed page can fetch nothing."""
    modules: dict[str, str] = {}

    def add(module: str) -> None:
        text = (Path(__file__).parent / f"scripts/{module}.js").read_text("utf-8")
        for imported in _IMPORT.findall(text):
            if imported not in modules:
                add(imported)
        modules[module] = re.sub(r"^export ", "", _IMPORT.sub("", text), flags=re.MULTILINE)

    add(name)
    text = "\n".join(modules.values())
    return Script(Markup(text), base64.b64encode(hashlib.sha256(text.encode()).digest()).decode())


def as_json(value: Any) -> Markup:
    """Safe inside a script element."""
    return Markup(json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"))
