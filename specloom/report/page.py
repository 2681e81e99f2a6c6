"""The page: one self-contained file, with no script and no link to anything else."""

from specloom.report.headline import headline
from specloom.report.sections import SECTIONS
from specloom.report.templating import TEMPLATES
from specloom.report.thumbnail import thumbnail
from specloom.storage.groups import Record
from specloom.storage.result import Result


def render(result: Result, record: Record) -> tuple[str, bytes]:
    """The page, and its thumbnail."""
    sections = [
        part for stage, parts in SECTIONS.items() if stage in record["stages"] for part in parts(result, record)
    ]
    title = record["source"]["path"].rpartition("/")[2]
    template = TEMPLATES.get_template("report.html")
    page = template.render(title=title, record=record, headline=headline(record), sections=sections)
    return page, thumbnail(result, sections, record["stages"])
