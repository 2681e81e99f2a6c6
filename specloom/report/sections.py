"""What the report says of each stage: one module for each, with a function `sections`."""

from specloom.report import recipe_section as recipe
from specloom.tasks.fingerprint import report as fingerprint
from specloom.tasks.peaks import report as peaks
from specloom.tasks.reduce import report as reduce
from specloom.tasks.stream import report as stream
from specloom.tasks.superres import report as superres
from specloom.tasks.unmix import report as unmix

# By the stage that must have run, in the order of the page. Every run has a scan.
SECTIONS = {
    "unmix": unmix.sections,
    "fingerprint": fingerprint.sections,
    "superres": superres.sections,
    "stream": stream.sections,
    "peaks": peaks.sections,
    "reduce": reduce.sections,
    "scan": recipe.sections,
}
