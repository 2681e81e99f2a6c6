"""From a saved model back to its estimator."""

import json
from typing import Any

from specloom.errors import InputError
from specloom.estimators.base import is_used
from specloom.estimators.cleaner import Cleaner
from specloom.estimators.clusterer import Clusterer
from specloom.estimators.namer import Namer
from specloom.estimators.trained import Classifier, Regressor
from specloom.estimators.unmixer import Unmixer
from specloom.geometry.coordinates import Coordinate
from specloom.models.clustering.model import Clustering
from specloom.models.naming.model import Naming
from specloom.models.predicting.model import Predictor
from specloom.models.saving import Cleaning
from specloom.models.unmixing.model import Unmixing
from specloom.recipe import default_settings, make_recipe
from specloom.runtime.model_files import read_model
from specloom.storage.cubes.memory import IN_MEMORY
from specloom.storage.files.location import Location, PathLike
from specloom.storage.results.result import open_result
from specloom.tasks.unmix.output import MODEL


def load_model(path: PathLike) -> Cleaner | Unmixer | Namer | Clusterer | Regressor | Classifier:
    """Read a model that `specloom train` or an estimator saved, or the unmixing model that a result keeps.

    Parameters
    ----------
    path
        The model's file or the result, local or on S3.

    Returns
    -------
    One of `specloom.estimators`
        Fitted. It takes spectra on its `axis`, which ascends if the model is a result's.

    Examples
    --------
    >>> rng, axis = np.random.default_rng(0), np.arange(200.0)
    >>> bands = np.exp(-(((axis - np.array([[60], [140]])) / 4) ** 2))
    >>> mixtures = rng.normal(rng.dirichlet([0.3, 0.3], 300) @ bands, 0.01)
    >>> _ = specloom.run(mixtures, "result.zarr", prefect=False)
    >>> specloom.load_model("result.zarr").transform(mixtures[:5]).shape
    (5, 2)
    """
    saved = read_model(_model_file(Location.of(path)))
    known = default_settings()  # a result's recipe may have had a plug-in's keys
    settings = {key: value for key, value in json.loads(saved.recipe).items() if key in known}
    estimator: Any
    if isinstance(saved.model, Unmixing):
        estimator = Unmixer(settings.get("unmix.components", "auto"), saved.axis)
    elif isinstance(saved.model, Naming):
        library = settings["fingerprint.library"]
        entries = {entry.name: (entry.axis, entry.values) for entry in saved.model.overlap.entries}
        estimator = Namer(entries if library == IN_MEMORY else library, saved.axis)
    elif isinstance(saved.model, Clustering):
        estimator = Clusterer(settings["cluster.count"], saved.axis)
    elif isinstance(saved.model, Predictor):
        estimator = (Classifier if saved.model.targets[0].classes else Regressor)(saved.axis)
    elif isinstance(saved.model, Cleaning):
        estimator = Cleaner(saved.axis)
    else:
        raise InputError(f"{path} is a saved {saved.model.kind}, for which there is no estimator")
    estimator.recipe = {key: value for key, value in settings.items() if is_used(key, estimator._sections)} or None
    estimator._adopt(saved.model, Coordinate("spectral", saved.axis, saved.units), make_recipe(settings))
    estimator.warnings_ = list(saved.warnings)
    return estimator


def _model_file(location: Location) -> Location:
    location.check_reachable()
    if location.is_file():
        return location
    if not (kept := open_result(location)[0].location / MODEL).is_file():
        raise InputError(f"{location} holds no model. Run it again with --overwrite, and unmix.method = bh or mcr")
    return kept
