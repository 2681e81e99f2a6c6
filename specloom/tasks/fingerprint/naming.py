"""Matching one block against the library, and adding up what the blocks found."""

from dataclasses import dataclass

import numpy as np

from specloom.kernels.fingerprint.matching import Matches, hidden_misfit
from specloom.runtime.preprocessing import CleanedBlock
from specloom.storage.arrays import Array, StoredArray
from specloom.storage.blocks import Block, shape_of
from specloom.storage.checkpoints import BlockResult
from specloom.storage.flags import CONFIDENT, MASKED, NO_SIGNAL, STATUSES, TENTATIVE, UNKNOWN
from specloom.tasks.fingerprint import Fingerprint
from specloom.tasks.fingerprint.references import References

CLEAR_EVIDENCE = 5.0
_EXAMPLES = 12


@dataclass(frozen=True)
class BlockMatcher:
    references: References
    settings: Fingerprint
    owners: Array  # the substance of each entry
    watched: Array  # substances
    arrays: dict[str, StoredArray]

    def __call__(self, block: Block, cleaned: CleanedBlock) -> BlockResult:
        spectra = self.references.comparable(cleaned.spectra)
        variants = np.flatnonzero(np.isin(self.owners, self.watched))
        found = self.references.match(spectra, self.settings, variants)
        status = np.where(cleaned.usable, status_of(found, self.settings, spectra.shape[1]), MASKED)
        values = {name: getattr(found, name) for name in ("amount", "alternative", "residual", "unexplained")}
        values |= {"index": found.entry, "fraction": fractions_of(found), "status": status}
        values |= {"signal": np.sqrt(np.einsum("ij,ij->i", spectra, spectra, dtype=float))}
        values |= self._watch(found, variants)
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
            own = np.flatnonzero(self.owners[variants] == substance)
            best[:, k] = own[found.watch_evidence[:, own].argmax(axis=1)]
        return {"watch_amount": found.watch_amount[rows, best], "watch_evidence": found.watch_evidence[rows, best]}

    def _summarise(self, spectra: Array, found: Matches, status: Array, values: BlockResult) -> BlockResult:
        substance = np.where(found.entry >= 0, self.owners[found.entry], -1)
        present, local = np.unique(substance, return_inverse=True)
        local, fraction = local.reshape(substance.shape), np.nan_to_num(values["fraction"])
        shares = np.zeros((len(present), 3))  # by status
        np.add.at(shares, (local, np.minimum(status, UNKNOWN)[:, None]), fraction)
        # For the report: each main substance's clearest spectrum, and the strongest that is unknown.
        clarity = np.where((substance[:, 0] >= 0) & (status <= TENTATIVE), fraction[:, 0] * (1 - found.residual), 0)
        main = [k for k in np.argsort(-shares[:, :2].sum(axis=1))[:_EXAMPLES] if (clarity * (local[:, 0] == k)).any()]
        rows = [int(np.argmax(clarity * (local[:, 0] == k))) for k in main]
        kinds, merits = present[main].tolist(), clarity[rows].tolist()
        if len(unknown := np.flatnonzero(status == UNKNOWN)):
            strength = np.linalg.norm(spectra[unknown].astype(float), axis=1) * found.unexplained[unknown]
            rows, kinds, merits = [*rows, unknown[strength.argmax()]], [*kinds, -1], [*merits, strength.max()]
        weights = np.nan_to_num(found.amount[rows]) * self.references.norms[found.entry[rows]]
        evidence = np.nan_to_num(values["watch_evidence"], nan=-np.inf)
        return {
            "statuses": np.bincount(status, minlength=len(STATUSES)),
            "substances": present[present >= 0],
            "shares": shares[present >= 0],
            "example_of": np.array(kinds, int),
            "example_merit": np.array(merits, float),
            "example_measured": spectra[rows],
            "example_fitted": np.einsum("nk,nkl->nl", weights, self.references.entries[found.entry[rows]]),
            "watch_count": (evidence >= CLEAR_EVIDENCE).sum(axis=0),
            "watch_highest": evidence.max(axis=0),
        }


def status_of(found: Matches, settings: Fingerprint, channels: int) -> Array:
    named = found.entry[:, 0] >= 0
    # In a faint spectrum one shared band is all that shows, and the wrong substance fits as well as the right one.
    is_clear = hidden_misfit(found.residual, channels) <= settings.unknown_misfit
    levels = [
        np.isnan(found.unexplained),
        named & is_clear & (found.unexplained <= settings.confident_misfit),
        named & (found.unexplained <= settings.unknown_misfit),
    ]
    return np.select(levels, [NO_SIGNAL, CONFIDENT, TENTATIVE], UNKNOWN)


def fractions_of(found: Matches) -> Array:
    total = found.amount.sum(axis=1, keepdims=True)
    return found.amount / np.where(total > 0, total, 1)


class MatchTotals:
    """The matches of all blocks, added up."""

    def __init__(self, substances: int) -> None:
        self.shares = np.zeros((substances, 3))
        self.statuses = np.zeros(len(STATUSES), int)
        self.watch_count: Array = np.array(0)
        self.watch_highest: Array = np.array(-np.inf)
        self.examples: dict[int, tuple[float, Array, Array]] = {}  # by substance; -1 is the unknown

    def add(self, entry: BlockResult) -> None:
        self.shares[entry["substances"]] += entry["shares"]
        self.statuses += entry["statuses"]
        self.watch_count = self.watch_count + entry["watch_count"]
        self.watch_highest = np.maximum(self.watch_highest, entry["watch_highest"])
        for kind, *example in zip(*(entry[f"example_{part}"] for part in ("of", "merit", "measured", "fitted"))):
            if example[0] > self.examples.get(int(kind), (0,))[0]:
                self.examples[int(kind)] = (example[0], example[1], example[2])


def describe_match(found: Matches, row: int, references: References, names: list[str], settings: Fingerprint) -> str:
    """What to call one spectrum: `A`, `A + B`, `A?` if tentative, or nothing if unknown."""
    status = status_of(found, settings, references.entries.shape[1])[row]
    signal: dict[str, float] = {}
    for entry, amount in zip(found.entry[row], found.amount[row]):
        if entry >= 0:
            signal[names[entry]] = signal.get(names[entry], 0.0) + amount * references.norms[entry]
    main = [
        name for name in sorted(signal, key=lambda name: -signal[name]) if signal[name] >= 0.25 * max(signal.values())
    ]
    return " + ".join(main[:3]) + "?" * int(status == TENTATIVE) if status <= TENTATIVE else ""
