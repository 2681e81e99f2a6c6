"""Training a model on known samples, and transferring one to another instrument."""

import difflib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from specloom.errors import InputError
from specloom.geometry.coordinates import Array, Coordinate
from specloom.kernels.jit import announcing_compilation
from specloom.models.predicting.reading import resampling_for
from specloom.models.predicting.training import MOST_SPECTRA, Known, Trained, preprocessings, train
from specloom.models.predicting.transfer import transferred
from specloom.recipe import Recipe, make_recipe
from specloom.report.page import write_page
from specloom.runtime.machine import cores
from specloom.runtime.model_files import check_model_destination
from specloom.runtime.progress import Progress
from specloom.runtime.reading import plan_reading
from specloom.runtime.suiting import find_laser, settings_for, technique_for
from specloom.storage.cubes.given import given_spectra
from specloom.storage.files.location import Location
from specloom.storage.libraries.labelled import Labelled, read_labelled
from specloom.tasks.predict.output import figures_of, read_predictor
from specloom.tasks.predict.training_report import sections

Figures = list[tuple[str, str]]
_BLANK = ("", "na", "n/a", "nan", "-", "?", "none")


def train_on(known: Known, axis: Coordinate, recipe: Recipe, progress: Progress, metadata: dict[str, str]) -> Trained:
    """Of more spectra than it needs, every group and class gives as many as it can."""
    if (count := len(known.spectra)) > MOST_SPECTRA:
        kinds = [
            known.maps if known.groups is None else known.groups,
            *(a for a in known.targets.values() if a.dtype.kind == "U"),
        ]
        owners = np.unique(np.transpose([own.astype(str) for own in kinds]), axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort((np.random.default_rng(recipe.seed).random(count), owners))
        rank = np.arange(count) - np.searchsorted(owners[order], owners[order])
        known = known.taken(np.sort(order[np.argsort(rank, kind="stable")[:MOST_SPECTRA]]))
        progress.note(f"Training on {MOST_SPECTRA:,} of the {count:,} spectra, drawn evenly from the groups")
    cube = given_spectra(known.spectra, axis.values).cube
    cube = replace(cube, spectral=replace(cube.spectral, units=axis.units), metadata=metadata)
    laser = find_laser(cube, recipe)
    if "despike.enabled" in settings_for(technique_for(cube, recipe), recipe):
        recipe = make_recipe(recipe.model_dump(), {"despike.enabled": False})
    if recipe.mask.region or recipe.crop.x or recipe.crop.y:
        raise InputError("training takes no region, and no crop in x or y. Give --labels for the pixels to learn from")
    with announcing_compilation(progress.note):
        chains = preprocessings(recipe, lambda own: plan_reading(cube, own, laser=laser).whole.chain, known.spectra)
        progress.start("Trying models", len(chains) * len(known.targets))
        return train(known, chains, recipe, cores(), progress.advance)


def train_model(
    source: Location,
    output: Location,
    targets: Sequence[str],
    group: str | None,
    labels: Location | None,
    as_classes: bool,
    recipe: Recipe,
    progress: Progress,
) -> Figures:
    """Write the model, and its report beside it."""
    check_model_destination(output)
    found = read_labelled(source, recipe.read, labels)
    if not (targets := targets or ["label"] * ("label" in found.columns)):
        raise InputError(f"give --target, to say what is to be learnt. {_columns_of(found, source)}")
    answers = {name: _answers_in(_column(found, name, source), as_classes) for name in targets}
    groups = None if group is None else _as_text(_column(found, group, source))
    if groups is not None and (blank := int(np.isin(groups, ("", "nan")).sum())):
        raise InputError(f"{blank:,} spectra have no {group}. Give every one its group")
    trained = train_on(Known(found.spectra, answers, groups, found.maps), found.axis, recipe, progress, found.metadata)
    warnings, figures = [*found.warnings, *trained.warnings], figures_of(trained.model)
    output.write(trained.model.save(found.axis, recipe, warnings))
    page = output.parent / f"{output.name}.html"
    axis = replace(found.axis, values=trained.model.chain.axis)
    write_page(page, output.name, str(source), figures, warnings, list(sections(trained, axis)))
    return [*figures, *(("Warning", text) for text in warnings)]


def _as_text(column: Array) -> Array:
    """A table's whole numbers are read as floats, but batch 7 is not called 7.0."""
    return np.where(np.isnan(column), "", np.char.mod("%.15g", column)) if column.dtype.kind in "iuf" else column


def _answers_in(column: Array, as_classes: bool) -> Array:
    """Amounts with NaN for none if all are numbers, or else classes with no text for none."""
    if column.dtype.kind in "iuf":
        return _as_text(column) if as_classes else column.astype(float)
    texts = np.char.strip(np.array(column.tolist(), str))
    is_blank = np.isin(np.char.lower(texts), _BLANK)
    if not as_classes:
        with suppress(ValueError):
            return np.where(is_blank, "nan", texts).astype(float)
    return np.where(is_blank & (np.char.lower(texts) != "none"), "", texts)


def _column(found: Labelled, name: str, source: Location) -> Array:
    """By its heading, or by its name in a store. Case and units count only where they tell two columns apart."""
    titles = _titles(found)
    for form in (str, str.lower, lambda text: re.split(r"[(\[]", text.lower())[0].strip()):
        matches = [own for own, title in titles.items() if form(name) == form(title)]
        matches = matches or [own for own in titles if form(name) in (form(own), own.removeprefix("sample_"))]
        if len(matches) == 1:
            return found.columns[matches[0]]
    near = "".join(f"; did you mean {word}?" for word in difflib.get_close_matches(name, titles.values(), 1))
    raise InputError(f"there is no column {name!r}{near or '.'} {_columns_of(found, source)}")


def _titles(found: Labelled) -> dict[str, str]:
    return {own: found.headings.get(own, own) for own in found.columns}


def _columns_of(found: Labelled, source: Location) -> str:
    if found.columns:
        return f"{source.name} has {', '.join(_titles(found).values())}"
    return f"{source.name} has nothing but spectra. For a map, give --labels"


def transfer_model(model: Location, first: Location, second: Location, output: Location, recipe: Recipe) -> Figures:
    check_model_destination(output)
    if output == model:
        raise InputError(f"{output} is the model of the first instrument. Choose another path")
    saved, predictor = read_predictor(model)
    pair = [read_labelled(place, recipe.read) for place in (first, second)]
    if len({len(found.spectra) for found in pair}) > 1:
        counts = " and ".join(f"{place.name} has {len(found.spectra)}" for place, found in zip((first, second), pair))
        raise InputError(f"a transfer needs the same samples on both instruments, row for row, and {counts}")
    names = [found.columns.get("name", found.columns.get("sample_number", np.zeros(0))).tolist() for found in pair]
    if names[0] != names[1] and sorted(names[0]) == sorted(names[1]):
        raise InputError(f"{first.name} and {second.name} list their samples in different orders. Sort them alike")
    spectra = (
        resampling_for(saved, found.axis, str(place))(found.spectra) for place, found in zip((first, second), pair)
    )
    adapted, gaps = transferred(predictor, next(spectra), next(spectra))
    figures, warnings = figures_of(adapted), list(saved.warnings)
    for before, after, gap in zip(predictor.targets, adapted.targets, gaps):
        differ = f"in {gap:.0%} of the classes" if before.classes else f"by {gap:.3g} in {before.name}"
        figures.append(
            ("Instruments differ", f"{differ}, on shared samples that were left out. The error includes that")
        )
        if after.error > 2 * before.error and (gap > 0.1 or not before.classes):
            warnings.append(
                f"After the transfer the instruments still differ {differ}, which is more than the model's own error. "
                "Check that the rows match, or share more samples."
            )
    output.write(
        adapted.save(Coordinate("spectral", saved.axis, saved.units), make_recipe(json.loads(saved.recipe)), warnings)
    )
    return [*figures, *(("Warning", text) for text in warnings)]
