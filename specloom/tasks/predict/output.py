"""A trained model from its file, and what it says of itself."""

from typing import Any

from specloom.errors import InputError
from specloom.models.predicting.model import Predictor
from specloom.models.saving import SavedModel
from specloom.runtime.model_files import is_model_file, read_model
from specloom.storage.files.location import Location


def read_predictor(location: Location) -> tuple[SavedModel, Predictor]:
    location.check_reachable()
    if not is_model_file(location):
        raise InputError(
            f"{location} is no model from `specloom train`" if location.exists() else f"{location} does not exist"
        )
    saved = read_model(location)
    if not isinstance(saved.model, Predictor):
        cure = ". Give it as unmix.spectra" * (saved.model.kind == "unmixer")
        raise InputError(f"{location} is a saved {saved.model.kind}, and no model from `specloom train`{cure}")
    return saved, saved.model


def validations(model: Predictor) -> list[dict[str, Any]]:
    return [
        {"target": target.name, "method": target.method, "preprocessing": target.preprocessing}
        | (
            {"classes": list(target.classes), "balanced_accuracy": 1 - target.error}
            if target.classes
            else {"rmse": target.error}
        )
        | {"spectra": target.spectra, "groups": target.groups, "grouping": model.grouping}
        for target in model.targets
    ]


def figures_of(model: Predictor) -> list[tuple[str, str]]:
    figures = []
    for target in model.targets:
        kinds = f", in {len(target.classes)} classes" * bool(target.classes)
        error = (
            ("Balanced accuracy", f"{1 - target.error:.1%}")
            if target.classes
            else ("Error (RMS)", f"{target.error:.3g}")
        )
        figures += [
            ("Target", f"{target.name}{kinds}, from {target.spectra:,} spectra in {target.groups:,} groups"),
            (error[0], f"{error[1]}, on groups that played no part in any choice"),
            ("Method", target.method),
            ("Preprocessing", target.preprocessing),
        ]
    return [*figures, ("Groups", model.grouping)]
