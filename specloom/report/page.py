"""The page: one self-contained file, with no script and no link to anything else."""

from specloom.report.headline import headline
from specloom.report.stages import stages_of
from specloom.storage.groups import Record
from specloom.storage.location import Location
from specloom.storage.result import Result


def write_report(result: Result, record: Record, destination: Location, picture: Location | None = None) -> None:
    """Write the page, and its thumbnail at `picture`."""
    from specloom.report import plain_section, recipe_section  # matplotlib is slow to import
    from specloom.report.templating import TEMPLATES
    from specloom.report.thumbnail import thumbnail

    sections = [
        section
        for name, stage in stages_of(record)
        for section in (
            stage.report(result, record) if stage and stage.report else plain_section.sections(result, record, name)
        )
    ]
    sections += recipe_section.sections(record)
    title = record["source"]["path"].rpartition("/")[2]
    title += f": {entry}" if (entry := record["recipe"].get("read", {}).get("dataset")) else ""
    template = TEMPLATES.get_template("report.html")
    page = template.render(title=title, record=record, headline=headline(record), sections=sections)
    destination.write(page.encode(errors="replace"))
    if picture:
        picture.write(thumbnail(result, sections, record["stages"]))
