"""Commands that make trained models."""

from typing import Annotated

from specloom.cli import options as shared
from specloom.cli.options import argument, option
from specloom.cli.terminal import print_figures, short_path, watching

Output = Annotated[str, option("MODEL", "The file to write.", "-o", "--output")]


def train(
    source: Annotated[str, argument("SOURCE", "A table with a spectrum in each row, a tree of folders, or a map.")],
    model: Output,
    target: Annotated[
        list[str] | None, option("COLUMN", "The amounts or classes to learn, or `folder`; may be repeated.")
    ] = None,
    group: Annotated[
        str | None, option("COLUMN", "Spectra that belong together, such as a batch or a patient.")
    ] = None,
    labels: Annotated[str | None, option("FILE", "For a map: a picture or a table of its pixels' classes.")] = None,
    classes: Annotated[bool, option(None, "The target's numbers stand for classes.", "--classes")] = False,
    recipe: shared.RecipeFile = None,
    settings: shared.Settings = None,
    baseline: shared.BaselineMethod = None,
    crop: shared.CropRange = None,
    steps: shared.Steps = None,
    white: shared.White = None,
    dark: shared.Dark = None,
    dataset: shared.Dataset = None,
) -> None:
    """Learn amounts or classes from known samples, with an error from groups that played no part in any choice."""
    flags = shared.common_flags({name: value for name, value in locals().items() if name != "model"})
    checked = shared.build_recipe(recipe, settings, flags)

    from specloom.flows.training import train_model
    from specloom.storage.files.location import Location

    output, picture = Location.of(model), Location.of(labels) if labels else None
    with watching() as progress:
        figures = train_model(Location.of(source), output, target or (), group, picture, classes, checked, progress)
    print_figures([*figures, ("Model", short_path(output)), ("Report", f"{short_path(output)}.html")])


def transfer(
    model: Annotated[str, argument("MODEL", "From `specloom train`.")],
    first: Annotated[str, argument("FIRST", "A few samples, measured on the model's own instrument.")],
    second: Annotated[str, argument("SECOND", "The same samples in the same order, on the other.")],
    output: Output,
    settings: shared.Settings = None,
) -> None:
    """Adapt a model to a second instrument. The shared samples' amounts or classes need not be known."""
    checked = shared.build_recipe(None, settings, {})

    from specloom.flows.training import transfer_model
    from specloom.storage.files.location import Location

    figures = transfer_model(Location.of(model), Location.of(first), Location.of(second), Location.of(output), checked)
    print_figures([*figures, ("Model", short_path(Location.of(output)))])
