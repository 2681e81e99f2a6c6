"""The named substances, as maps and in words, for the report and for exports."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from specloom.models.naming.statuses import MASKED, TENTATIVE, UNKNOWN
from specloom.report.parts import Overview
from specloom.report.wording import percent
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.raw import View
from specloom.storage.results.result import Result
from specloom.tasks.unmix.output import component_names


def substance_maps(result: Result, names: list[str]) -> View:
    """(substance, *): the fraction of each in the spectra that were named, and last whether a spectrum is unknown."""
    index, fraction, status = (result.array(f"fingerprint/{name}") for name in ("index", "fraction", "status"))
    entries = result.read("fingerprint/names")
    member = np.array([np.append(entries == name, False) for name in names]).reshape(len(names), len(entries) + 1)

    def compute(which: slice, *block: slice) -> Array:
        codes, found, shares = status.read(*block), index.read(slice(None), *block), fraction.read(slice(None), *block)
        maps = [(shares * row[found]).sum(axis=0) * (codes <= TENTATIVE) for row in member]
        return np.where(codes == MASKED, np.nan, np.array([*maps, codes == UNKNOWN], "f4"))[which]

    return View((len(names) + 1, *status.header.shape), np.dtype("f4"), compute)


def status_shares(summary: dict[str, Any]) -> dict[str, float]:
    """Each status's share of the spectra that are not masked."""
    counts = {status: count for status, count in summary["statuses"].items() if status != "masked"}
    return {status: count / sum(counts.values()) for status, count in counts.items()}


def main_substances(summary: dict[str, Any], most: int) -> list[str]:
    """The substances with at least a hundredth of the share of the commonest."""
    shares = [(name, confident + tentative) for name, confident, tentative, _ in summary["substances"][:most]]
    return [name for name, share in shares if share > 0.01 * shares[0][1]]


def headline(record: Record) -> Iterator[tuple[str, str]]:
    summary = record["stages"]["fingerprint"]
    if any(summary.get("components", ())):
        yield "Named", ", ".join(component_names(record))
    yield (
        ("Counts", _counts(summary))
        if summary.get("is_series")
        else ("Substances", f"{_substances(summary)} (of the spectra)")
    )


def overview(record: Record) -> Overview:
    """The library's names that a component, or at least a thousandth of the spectra, was given."""
    named = record["stages"]["fingerprint"]
    common = [name for name, sure, doubted, _ in named["substances"][:20] if sure + doubted >= 0.001]
    return Overview(tuple(dict.fromkeys([*common, *filter(None, named.get("components", ()))])))


def columns(summary: Record) -> dict[str, str]:
    return {"substances": _substances(summary)} | (
        {"counts": _counts(summary, None)} if summary.get("is_series") else {}
    )


def name_array(result: Result) -> str:
    """That of the entry which gives each spectrum's name. Results before revision 5 have only the order of `index`."""
    return "best" if (result.location / "fingerprint/best").exists() else "index"


def _counts(named: Record, most: int | None = 5) -> str:
    """How many spectra got each name. A question mark says that a name is mostly tentative."""
    parts = [f"{name}{'?' * (doubted > sure)} {sure + doubted}" for name, sure, doubted in named["counts"][:most]]
    rest = {
        "others": sum(sum(row[1:]) for row in named["counts"][len(parts) :]),
        "unknown": named["statuses"]["unknown"],
    }
    rest["only noise"] = named["statuses"]["no signal"]
    return ", ".join(parts + [f"{words} {count}" for words, count in rest.items() if count]) or "none"


def _substances(named: Record) -> str:
    """The main substances and their shares. A question mark says that a name is mostly tentative."""
    statuses = status_shares(named)
    shares = [(name + "?" * (doubted > sure), sure + doubted) for name, sure, doubted, _ in named["substances"][:5]]
    parts = [f"{name} {percent(share)}" for name, share in shares if share >= 0.001]
    rest = {"unknown": statuses["unknown"], "only noise": statuses["no signal"]}
    return ", ".join(parts + [f"{words} {percent(share)}" for words, share in rest.items() if share]) or "none"
