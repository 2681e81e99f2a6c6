"""What to call the components, in the report and in exports."""

from specloom.storage.groups import Record


def component_names(record: Record) -> list[str]:
    """From the library where it knows them. Two components of one name keep their numbers."""
    named = record["stages"].get("fingerprint", {}).get("components")
    if named is None:
        return [f"Component {k + 1}" for k in range(record["stages"]["unmix"]["components"])]
    return [
        name if name and named.count(name) == 1 else f"{name or 'unknown'} ({k + 1})" for k, name in enumerate(named)
    ]
