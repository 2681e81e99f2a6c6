"""What the report says of the settings and the acquisition."""

from collections.abc import Iterator

from specloom.recipe import flatten, make_recipe, settings
from specloom.report.parts import Section
from specloom.storage.groups import Record
from specloom.storage.result import Result


def sections(result: Result, record: Record) -> Iterator[Section]:
    used, asked = flatten(record["recipe"]), flatten(record["requested"])
    defaults, rows = flatten(make_recipe().model_dump(mode="json")), []
    for key, field in settings():
        value = used.get(key)
        idle = key.partition(".")[0] not in (*record["stages"], "despike", "baseline", used["unmix.method"])
        if value not in (None, []) and not (idle and value == defaults[key]):
            origin = "chosen" if value != asked[key] else "default" if value == defaults[key] else "set"
            shown = str(value).lower() if isinstance(value, bool) else str(value)
            rows.append((key, shown, origin, (field.description or "").replace("`", "")))
    yield Section("Recipe", rows=rows, header=("Setting", "Value", "Origin", "Meaning"))
    if metadata := flatten(record["source"]["metadata"]):
        yield Section("Acquisition", rows=[(key, str(value)[:300]) for key, value in metadata.items()])
