"""The page: one self-contained file, with no script and no link to anything else."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from specloom.report.headline import headline
from specloom.report.sections import SECTIONS
from specloom.storage.result import Result

_TEMPLATES = Environment(
    loader=PackageLoader("specloom.report", "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(result: Result, record: dict[str, Any]) -> str:
    sections = [
        part for stage, parts in SECTIONS.items() if stage in record["stages"] for part in parts(result, record)
    ]
    title = record["source"]["path"].rpartition("/")[2]
    page = _TEMPLATES.get_template("report.html")
    return page.render(title=title, record=record, headline=headline(record), sections=sections)
