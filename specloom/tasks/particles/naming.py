"""Naming particles by their mean spectra, which are far cleaner than any one pixel's."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import nnls

from specloom.kernels.angles import unit_rows
from specloom.models.naming.identifying import identify
from specloom.models.naming.references import References
from specloom.models.naming.settings import Fingerprint
from specloom.models.naming.statuses import CONFIDENT, TENTATIVE, UNKNOWN
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array
from specloom.tasks.fingerprint.output import load_findings, load_naming
from specloom.tasks.particles.sources import LabelMaps, LibraryMaps, Maps
from specloom.tasks.unmix.output import load_forms

Namer = Callable[[Array, Array], BlockResult]  # from mean spectra and kinds, to substance, status and score
_PURE = 0.9  # the cosine from which a particle is confidently its component


def make_namer(job: Job, maps: Maps) -> Namer:
    settings = job.plan.recipe.fingerprint
    if isinstance(maps, LabelMaps):
        return partial(_by_label, np.array(maps.names))
    if not settings.library:
        forms, components = load_forms(job.result)
        return partial(_by_component, np.array(maps.names), job.plan.chain.linear_part(forms), components, maps.matrix)
    model = load_naming(job)
    names, owners = model.overlap.substances
    if isinstance(maps, LibraryMaps):
        of_matrix = np.isin(maps.kinds[owners], maps.matrix)
    else:
        called = [load_findings(job).components[kind].rstrip("?") for kind in maps.matrix]
        of_matrix = np.isin(names, called)[owners]
    return partial(_by_library, model.references, settings, np.array(names)[owners], of_matrix)


def _by_label(names: Array, means: Array, kinds: Array) -> BlockResult:
    status = np.where(names[kinds] == "unknown", UNKNOWN, CONFIDENT).astype("u1")
    return {"substance": names[kinds], "status": status, "score": np.full(len(kinds), np.nan)}


def _by_component(
    names: Array, forms: Array, owners: Array, matrix: tuple[int, ...], means: Array, kinds: Array
) -> BlockResult:
    """A particle is scored against the nearest blend of its component's `forms`, since a crystal may lie any way."""
    under = np.linalg.qr(forms[np.isin(owners, matrix)].T)[0]
    means, forms = (unit_rows(rows - (rows @ under) @ under.T) for rows in (means, forms))
    score = (means * forms[kinds]).sum(axis=1)
    for row in np.flatnonzero(np.bincount(owners)[kinds] > 1):
        score[row] = np.sqrt(max(1 - nnls(forms[owners == kinds[row]].T, means[row])[1] ** 2, 0))
    return {
        "substance": names[kinds],
        "status": np.where(score >= _PURE, CONFIDENT, TENTATIVE).astype("u1"),
        "score": score,
    }


def _by_library(
    references: References, settings: Fingerprint, names: Array, of_matrix: Array, means: Array, kinds: Array
) -> BlockResult:
    spectra, rows = references.comparable(means), np.arange(len(means))
    named = identify(references, spectra, settings)
    found = named.found
    parts = np.where(found.entry >= 0, found.amount * references.norms[found.entry], 0)
    own = parts * ~of_matrix[found.entry]
    entry = found.entry[rows, own.argmax(axis=1)]
    status = np.where(own.any(axis=1), np.minimum(named.status, UNKNOWN), UNKNOWN)
    # Where the filter is the strongest, the status is its own.
    status[(status == CONFIDENT) & (parts.max(axis=1) > own.max(axis=1)) & named.has_foreign_bands] = TENTATIVE
    alone = spectra - np.einsum("nk,nkl->nl", parts - own, references.entries[found.entry])
    score = (unit_rows(alone) * references.entries[entry]).sum(axis=1) * own.any(axis=1)
    return {
        "substance": np.where(status < UNKNOWN, names[entry], "unknown"),
        "status": status.astype("u1"),
        "score": score,
    }
