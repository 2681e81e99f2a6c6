"""What the report says of the settings, the methods and the acquisition."""

from collections.abc import Iterator

from specloom.calibration.correction import Calibration
from specloom.declarations.steps import in_words
from specloom.recipe import default_settings, flatten, settings
from specloom.report.parts import Section
from specloom.report.stages import stages_of
from specloom.runtime.ignored import unmet_need
from specloom.storage.arrays.groups import Record


def sections(record: Record) -> Iterator[Section]:
    used, asked, fields = flatten(record["recipe"]), flatten(record["requested"]), dict(settings())
    defaults, rows = default_settings(), []
    installed = (section for _, stage in stages_of(record) if stage for section in stage.settings)
    running = {*record["stages"], *installed, "despike", "baseline"}
    for key, value in used.items():
        is_default = key not in record["set"] if "set" in record else asked[key] == defaults.get(key)
        is_idle = key.partition(".")[0] not in running or unmet_need(key, used)
        if value not in (None, []) and not (is_idle and is_default):
            origin = "chosen" if value != asked[key] else "default" if is_default else "set"
            shown = str(value).lower() if isinstance(value, bool) else str(value)
            shown = "; ".join(map(in_words, value)) if key == "steps" else shown
            meaning = fields[key].description if key in fields else ""
            rows.append((key, shown, origin, (meaning or "").replace("`", "")))
    text = ""
    if revisions := record.get("revisions"):
        text = f"Revisions of the methods: {', '.join(f'{name} {number}' for name, number in revisions.items())}."
    yield Section("Recipe", text, rows=rows, header=("Setting", "Value", "Origin", "Meaning"))
    if applied := record["source"].get("calibration"):
        found = Calibration.model_validate(applied)
        yield Section("Calibration", f"From {found.source}, {found.made[:10]}.", rows=found.figures())
    if metadata := flatten(record["source"]["metadata"]):
        yield Section("Acquisition", rows=[(key, str(value)[:300]) for key, value in metadata.items()])
