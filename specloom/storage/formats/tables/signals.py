"""Which of a table's rows or columns are spectra, going by their names."""

import re

from specloom.storage.formats.common.acquisition import Unreadable
from specloom.storage.formats.common.labels import split_label

# The forms of one measurement, the most finished first.
_FORMS = (
    r"abs(orbance|orption)?",
    r"%? ?(transmittance|transmission)|% ?t",
    r"%? ?reflect(ance)?\.? ?%?|% ?r",
    r"processed|(dark.?|baseline.?|background.?)?(corrected|subtracted)",
    r"(raman.)?intens(ity)?|(ccd.)?(counts?|cts)|signal|spectrum",
    r"(sample|target|scope)(.(signal|counts?|intensity|spectrum))?|raw(.(data|counts?|signal|intensity))?",
)
_KIND = r"(.(signal|counts?|intensity|spectrum|current|data))?"
_BESIDE = rf"(ref(erence)?|white|background|bg|blank|baseline){_KIND}"  # a sample may be called so too
_NO_SPECTRUM = (
    rf"dark{_KIND}|(.+[ _.-])?(err(or)?s?|std|std.?(dev|err)|standard.(deviation|error)|sigma|uncertainty|variance)"
    r"|sd|sem|noise|snr|[±σ].*"
)
SUMMARY = re.compile(r"(grand.)?total|sum|mean|average|avg|median|min(imum)?|max(imum)?", re.IGNORECASE)


def choose_spectra(labels: list[str], wanted: str | None) -> tuple[list[int], tuple[str, ...]]:
    """The numbers of the labels that stand for spectra, and a warning if leaving out the others is in any doubt."""
    if wanted and (named := pick(labels, wanted, strict=False)):
        return named, ()
    names = [split_label(label)[0] for label in labels]
    kept = [k for k, name in enumerate(names) if not re.fullmatch(_NO_SPECTRUM, name)]
    ranks = {k: _rank(names[k]) for k in kept if not re.fullmatch(_BESIDE, names[k])}
    if ranks and max(ranks.values()) < len(_FORMS):
        return [k for k, rank in ranks.items() if rank == min(ranks.values())], ()
    own = [k for k in kept if not SUMMARY.fullmatch(names[k])]
    kept = (own if len(own) > 1 else kept) or list(range(len(labels)))
    chosen = set(kept)
    if left := [label for k, label in enumerate(labels) if k not in chosen]:
        return kept, (f"By their names, these are no spectra, and were left out: {listed(left)}. --dataset reads one.",)
    return kept, ()


def pick(labels: list[str], wanted: str, strict: bool = True) -> list[int]:
    """Those of this name, with or without its units."""
    found = [k for k, label in enumerate(labels) if wanted.lower() in (label.lower(), split_label(label)[0])]
    if strict and not found:
        raise Unreadable(f"it has no signal {wanted!r}; it has {listed(labels)}")
    return found


def listed(labels: list[str]) -> str:
    return ", ".join(label[:30] for label in labels[:6]) + f" and {len(labels) - 6:,} more" * (len(labels) > 6)


def _rank(name: str) -> int:
    return next((rank for rank, form in enumerate(_FORMS) if re.fullmatch(form, name)), len(_FORMS))
