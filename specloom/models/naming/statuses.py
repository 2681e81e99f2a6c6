"""How sure a spectrum's name is."""

STATUSES = ("confident", "tentative", "unknown", "no signal", "masked")
CONFIDENT, TENTATIVE, UNKNOWN, NO_SIGNAL, MASKED = range(5)
