"""The page: one self-contained file, with no script and no link to anything else."""

from typing import Any

from specloom.report.headline import headline
from specloom.report.sections import SECTIONS
from specloom.report.templating import TEMPLATES
from specloom.report.thumbnail import thumbnail
from specloom.storage.result import Result


def render(result: Result, record: dict[str, Any]) -> tuple[str, bytes]:
    """The page, and its thumbnail."""
    sections = [
        part for stage, parts in SECTIONS.items() if stage in record["stages"] for part in parts(result, record)
    ]
    title = record["source"]["path"].rpartition("/")[2]
    page = TEMPLATES.get_template("report.html")
    return page.render(title=title, record=record, headline=headline(record), sections=sections), thumbnail(
        result, sections, record["stages"]
    )
