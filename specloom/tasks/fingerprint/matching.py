"""Matching one block against the library, and adding up what the blocks found."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from specloom.geometry.blocks import Block, shape_of
from specloom.kernels.fingerprint.matching import Matches
from specloom.models.naming.identifying import candidates, count_crowded
from specloom.models.naming.model import fractions_of, identify_block
from specloom.models.naming.references import References
from specloom.models.naming.settings import Fingerprint
from specloom.models.naming.statuses import STATUSES, TENTATIVE, UNKNOWN
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray

CLEAR_EVIDENCE = 5.0
COUNTS = ("rough", "foreign", "crowded")
_EXAMPLES = 12


@dataclass(frozen=True)
class BlockMatcher:
    references: References
    settings: Fingerprint
    watched: Array  # substances
    arrays: dict[str, StoredArray]

    def __call__(self, block: Block, cleaned: CleanedBlock) -> BlockResult:
        variants = np.flatnonzero(np.isin(self.references.owners, self.watched))
        spectra, named = identify_block(self.references, cleaned, self.settings, variants)
        found, status = named.found, named.status
        values = {name: getattr(found, name) for name in ("amount", "alternative", "residual", "unexplained")}
        values |= {"index": found.entry, "fraction": fractions_of(found), "status": status}
        values |= {"best": named.best, "certainty": named.certainty}
        values |= {"signal": np.sqrt(np.einsum("ij,ij->i", spectra, spectra, dtype=float))}
        values |= self._watch(found, variants) | {"foreign_bands": named.has_foreign_bands}
        if "candidate" in self.arrays:
            values["candidate"], values["candidate_score"] = candidates(self.references, spectra, found)
        for name, array in self.arrays.items():
            part = values[name]
            if part.dtype.kind == "f":
                part[~cleaned.usable] = np.nan
            array.write((..., *block), part.T.reshape(*part.shape[1:], *shape_of(block)))
        return self._summarise(spectra, found, status, values)

    def _watch(self, found: Matches, variants: Array) -> dict[str, Array]:
        """For each watched substance, its variant with the most evidence."""
        rows, best = np.arange(len(found.entry))[:, None], np.zeros((len(found.entry), len(self.watched)), int)
        for k, substance in enumerate(self.watched):
            own = np.flatnonzero(self.references.owners[variants] == substance)
            best[:, k] = own[found.watch_evidence[:, own].argmax(axis=1)]
        return {"watch_amount": found.watch_amount[rows, best], "watch_evidence": found.watch_evidence[rows, best]}

    def _summarise(self, spectra: Array, found: Matches, status: Array, values: BlockResult) -> BlockResult:
        substance = np.where(found.entry >= 0, self.references.owners[found.entry], -1)
        present, local = np.unique(substance, return_inverse=True)
        local, fraction = local.reshape(substance.shape), np.nan_to_num(values["fraction"])
        shares = np.zeros((len(present), 3))  # by status
        np.add.at(shares, (local, np.minimum(status, UNKNOWN)[:, None]), fraction)
        # For the report: each main substance's clearest spectrum, and the strongest that is unknown.
        is_named = (values["best"] >= 0) & (status <= TENTATIVE)
        place = np.arange(len(status)), (found.entry == values["best"][:, None]).argmax(axis=1)
        clarity, named = (
            np.where(is_named, fraction[place] * np.maximum(1 - found.residual, 1e-6), 0),
            np.zeros((len(present), 2), int),
        )
        np.add.at(named, (local[place][is_named], status[is_named]), 1)
        main = [k for k in np.argsort(-shares[:, :2].sum(axis=1))[:_EXAMPLES] if (clarity * (local[place] == k)).any()]
        rows = [int(np.argmax(clarity * (local[place] == k))) for k in main]
        kinds, merits = present[main].tolist(), clarity[rows].tolist()
        if len(unknown := np.flatnonzero(status == UNKNOWN)):
            strength = np.linalg.norm(spectra[unknown].astype(float), axis=1) * found.unexplained[unknown]
            rows, kinds, merits = [*rows, unknown[strength.argmax()]], [*kinds, -1], [*merits, strength.max()]
        evidence = np.nan_to_num(values["watch_evidence"], nan=-np.inf)
        return {
            "statuses": np.bincount(status, minlength=len(STATUSES)),
            "counts": np.array(
                [
                    np.sum((status == TENTATIVE) & (found.unexplained > 0)),
                    values["foreign_bands"].sum(),
                    count_crowded(self.references, spectra, found, self.settings),
                ]
            ),
            "used": np.array(np.unique(found.entry[found.entry >= 0], return_counts=True)),
            "substances": present[present >= 0],
            "shares": shares[present >= 0],
            "named": named[present >= 0],
            "highest": np.nan_to_num(values["certainty"]).max(keepdims=True),
            "example_of": np.array(kinds, int),
            "example_merit": np.array(merits, float),
            "example_measured": spectra[rows],
            "example_fitted": self.references.fitted(found.entry[rows], found.amount[rows]),
            "watch_count": (evidence >= CLEAR_EVIDENCE).sum(axis=0),
            "watch_highest": evidence.max(axis=0),
        }


class MatchTotals:
    """The matches of all blocks, added up."""

    def __init__(self, substances: int) -> None:
        self.shares = np.zeros((substances, 3))
        self.named = np.zeros((substances, 2), int)  # spectra: confident, and tentative
        self.highest = 0.0  # certainty
        self.statuses = np.zeros(len(STATUSES), int)
        self.counts = np.zeros(len(COUNTS), int)
        self.used: Counter[int] = Counter()
        self.watch_count: Array = np.array(0)
        self.watch_highest: Array = np.array(-np.inf)
        self.examples: dict[int, tuple[float, Array, Array]] = {}  # by substance; -1 is the unknown

    def add(self, entry: BlockResult) -> None:
        self.shares[entry["substances"]] += entry["shares"]
        self.named[entry["substances"]] += entry["named"]
        self.highest = max(self.highest, float(entry["highest"][0]))
        self.statuses += entry["statuses"]
        self.counts += entry["counts"]
        self.used.update(dict(entry["used"].T.tolist()))
        self.watch_count = self.watch_count + entry["watch_count"]
        self.watch_highest = np.maximum(self.watch_highest, entry["watch_highest"])
        for kind, *example in zip(*(entry[f"example_{part}"] for part in ("of", "merit", "measured", "fitted"))):
            if example[0] > self.examples.get(int(kind), (0,))[0]:
                self.examples[int(kind)] = (example[0], example[1], example[2])
