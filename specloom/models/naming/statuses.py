"""Arrays of codes: how their meanings are stored, and the codes of `fingerprint/status`."""

from collections.abc import Iterable
from typing import Any

STATUSES = ("confident", "tentative", "unknown", "no signal", "masked")
CONFIDENT, TENTATIVE, UNKNOWN, NO_SIGNAL, MASKED = range(5)


def flags(meanings: Iterable[str]) -> dict[str, Any]:
    """The attribute by which the CF conventions name the codes 0, 1, 2 and so on."""
    return {"flag_meanings": " ".join(meaning.replace(" ", "_") for meaning in meanings)}
