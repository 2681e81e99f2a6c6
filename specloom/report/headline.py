"""The few figures that sum up a run, for the top of the report and the end of a command."""

from specloom.report.names import component_names
from specloom.storage.groups import Record
from specloom.tasks.fingerprint.substances import status_shares


def headline(record: Record) -> list[tuple[str, str]]:
    stages, sizes = record["stages"], list(record["source"]["sizes"].values())
    scan = stages["scan"]
    figures = [("Spectra", f"{' × '.join(f'{size:,}' for size in sizes[:-1])}, of {sizes[-1]:,} channels")]
    if unmix := stages.get("unmix"):
        shares = ", ".join(_percent(share) for share in unmix["shares"][:8])
        shares += ", …" * (unmix["components"] > 8)
        figures += [("Components", f"{unmix['components']} ({shares})"), ("Lack of fit", f"{unmix['lack_of_fit']:.1%}")]
    elif "reduce" in stages:
        figures.append(("Components", str(stages["reduce"]["components"])))
    if named := stages.get("fingerprint"):
        figures += [("Named", ", ".join(component_names(record)))] if unmix and any(named["components"]) else []
        figures.append(("Substances", _substances(named)))
    if stream := stages.get("stream"):
        settled = f"settled after {stream['settled_at']:,} spectra" if stream["settled_at"] else "not settled"
        figures.append(("Streamed", f"{stream['seen']} component{'s' * (stream['seen'] != 1)}, {settled}"))
    if peaks := stages.get("peaks"):
        figures.append(
            ("Peaks", f"{peaks['count']}, near " + ", ".join(f"{place:.5g}" for place in peaks["position"][:8]))
        )
    if superres := stages.get("superres"):
        figures.append(("Super-resolved", f"{superres['upsample']}×, lack of fit {superres['total_lack_of_fit']:.1%}"))
    if record["recipe"]["despike"]["enabled"]:
        figures.append(("Cosmic rays", f"{scan['spikes']:,} removed"))
    if masked := sum(scan["masked"].values()):
        figures.append(("Masked", f"{masked:,} spectra"))
    return figures


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else "100%"


def _substances(named: Record) -> str:
    """A question mark says that a name is mostly tentative."""
    statuses = status_shares(named)
    shares = [(name + "?" * (doubted > sure), sure + doubted) for name, sure, doubted, _ in named["substances"][:5]]
    parts = [f"{name} {_percent(share)}" for name, share in shares if share >= 0.001]
    rest = {"unknown": statuses["unknown"], "only noise": statuses["no signal"]}
    return ", ".join(parts + [f"{words} {_percent(share)}" for words, share in rest.items() if share]) or "none"
