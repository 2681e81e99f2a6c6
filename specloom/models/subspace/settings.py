"""The settings of the subspace. A declaration imports this, so it loads nothing heavy."""

from typing import Literal

from specloom.declarations.settings import Number, Settings, Switch, setting


class Reduce(Settings):
    method: Literal["pca", "dft", "mnf", "none"] = setting(
        "pca", "pca, dft, mnf or none", "How the signal's subspace is found; `none` if nothing is unmixed"
    )
    energy: Number = setting(
        0.9999,
        "a number between 0 and 1",
        "`dft`: the share of the signal that the kept frequencies hold",
        needs={"reduce.method": ("dft",)},
        gt=0,
        le=1,
    )
    keep_all: Switch = setting(
        False,
        "true or false",
        "With nothing unmixed: keep every direction above the noise, as clusters and denoising do",
    )
