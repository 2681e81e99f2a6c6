"""The command that turns a measured standard into a calibration."""

from typing import Annotated

from specloom.cli import options as shared
from specloom.cli.options import argument, option
from specloom.cli.terminal import print_figures, short_path
from specloom.errors import InputError


def calibrate(
    source: Annotated[str, argument("SOURCE", "The standard's spectrum; without --standard, the lamp's.")],
    output: Annotated[str, option("FILE.json", "The calibration to write.", "-o", "--output")],
    standard: Annotated[
        str | None, option("NAME|FILE", "silicon, polystyrene, paracetamol, cyclohexane, or a list of lines.")
    ] = None,
    degree: Annotated[
        int | None, option("N", "Of the axis correction, 0 to 3. By default the lowest that fits.")
    ] = None,
    lamp: Annotated[str | None, option("FILE", "The measured spectrum of a certified lamp or glass.")] = None,
    certified: Annotated[str | None, option("FILE", "Its certified curve: position and intensity.")] = None,
    settings: shared.Settings = None,
    dataset: shared.Dataset = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Find the axis correction from a standard, and the intensity correction from a lamp.

    A recipe applies them with calibration.file.
    """
    from specloom.calibration import fitting as flow
    from specloom.calibration.correction import read_calibration
    from specloom.storage.files.location import Location

    destination, read = Location.of(output), shared.build_recipe(None, settings, {"read.dataset": dataset}).read
    if degree not in (None, 0, 1, 2, 3):
        raise InputError(f"--degree is 0 to 3, not {degree}")
    if destination.exists():
        try:
            read_calibration(output)
        except InputError:
            raise InputError(f"{destination} exists and is no calibration. Choose another path") from None
        if not overwrite:
            raise InputError(f"{destination} exists. Give --overwrite to replace it")
    files = (Location.of(path) if path else None for path in (lamp, certified))
    found = flow.calibrate(Location.of(source), standard, degree, next(files), next(files), read)
    destination.write(found.model_dump_json(indent=1).encode())
    lines = [
        (
            f"{line.true:g}",
            f"measured at {line.measured:.2f}, residual {line.residual:+.2f}" + ", left out" * (not line.used),
        )
        for line in found.lines
    ]
    where = [
        ("Calibration", short_path(destination)),
        ("Apply with", f"--set calibration.file={short_path(destination)}"),
    ]
    print_figures([*lines, *found.figures(), *(("Warning", warning) for warning in found.warnings), *where])
