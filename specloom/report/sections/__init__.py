"""What the report says of each stage: one module for each, with a function `sections`."""

from specloom.report.sections import fingerprint, peaks, recipe, reduce, stream, superres, unmix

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
