"""The recipe's sections for training a model, and for applying one."""

from functools import partial
from typing import Literal

from specloom.declarations.settings import Settings, Whole, setting

_of_training = partial(setting, affects_results=False)


class Predict(Settings):
    model: str | None = setting(None, "a path", "A model from `specloom train`, to apply to each spectrum", path=True)


class Train(Settings):
    method: Literal["auto", "pls", "rbf", "lda", "svm"] = _of_training(
        "auto", "auto, pls, rbf, lda or svm", "For `specloom train`: the kind of model"
    )
    size: Whole | None = _of_training(None, "1 to 60", "Its number of components, if it is not to choose", ge=1, le=60)
