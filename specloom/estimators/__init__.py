"""The pipeline's methods as scikit-learn estimators. They run its own models, with no files.

Spectra are an array or an `xarray.DataArray` of any shape (..., channel). Give a map as a map, since neighbours help
to tell cosmic rays and drift. Each doubt is issued as a `specloom.DoubtfulResult` warning.
"""

from specloom.estimators.cleaner import Cleaner, Steps
from specloom.estimators.clusterer import Clusterer
from specloom.estimators.namer import Namer
from specloom.estimators.trained import Classifier, Regressor
from specloom.estimators.unmixer import Unmixer

__all__ = ["Classifier", "Cleaner", "Clusterer", "Namer", "Regressor", "Steps", "Unmixer"]
