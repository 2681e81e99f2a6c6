"""What to call the components, in the report and in exports."""

from specloom.storage.arrays.groups import Record


def component_names(record: Record) -> list[str]:
    """Each component's label: its library name if known. Components that share a name keep their numbers."""
    named = record["stages"].get("fingerprint", {}).get("components")
    if named is None:
        known = record["stages"]["unmix"].get("known", [])
        return [*known, *(f"Component {k + 1}" for k in range(len(known), record["stages"]["unmix"]["components"]))]
    return [
        name if name and named.count(name) == 1 else f"{name or 'unknown'} ({k + 1})" for k, name in enumerate(named)
    ]


def component_substances(record: Record) -> list[str]:
    """What the library calls each component. Empty if no library was used."""
    return [name or "unknown" for name in record["stages"].get("fingerprint", {}).get("components", ())]


def found_substances(record: Record) -> list[str]:
    """The library's names that a component, or at least a thousandth of the spectra, was given."""
    named = record["stages"].get("fingerprint", {})
    common = [name for name, sure, doubted, _ in named.get("substances", ())[:20] if sure + doubted >= 0.001]
    return list(dict.fromkeys([*common, *filter(None, named.get("components", ()))]))
