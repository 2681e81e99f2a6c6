"""What people and instruments call their columns and their units."""

import re
import unicodedata

_SPECTRAL = re.compile(
    r"(raman.?)?shifts?|wave.?(number|length)?s?|wn|wl|wavenum|lambda|λ|(binding.|kinetic.|photon.)?energy|x.?axis"
    r"|(spectral.?)?axis|spectr(al)?|freq(uency)?|cm-1|1/cm|nm|ev|raman|wellenzahl|nombre d.onde|channels?|bands?"
)
_INTENSITY = re.compile(
    r"(raman.)?intens(ity|ities)?|(ccd.)?(counts?|cts)|signal|values?|abs(orbance)?|reflectance|spc"
)
# LabSpec calls the axes of a turned map Xa and Ya.
_POSITION = re.compile(r"(?:(?:stage|pos|position|map)[ _.]?)?([xyz])(?:a|[ _.]?(?:pos|position|coord|coordinate))?")
_UNITS = [
    (r"(rel\.? ?)?(1/cm|cm[\^ _]?[-− _]1|cm⁻¹)|wave.?numbers?|raman.?shift", "1/cm"),
    (r"nm|nanomet(er|re)s?", "nm"),
    (r"[uµμ�]m|microns?|micromet(er|re)s?", "um"),
    (r"mm|millimet(er|re)s?", "mm"),
    (r"å|a°|[aå]ngstr[oö]ms?", "angstrom"),
    (r"ev", "eV"),
    (r"s|sec|seconds?", "s"),
    (r"unknown|<?unspecified>?|none|index", ""),
]


def standard_units(text: str) -> str:
    text = text.strip()
    return next((units for pattern, units in _UNITS if re.fullmatch(pattern, text.lower())), text)


def split_label(label: str) -> tuple[str, str]:
    """`Raman shift (cm-1)` as its name in lower case and its units."""
    label = " ".join(unicodedata.normalize("NFKC", label[:200]).strip("#").split())
    if standard_units(label) == "1/cm":  # its slash does not part a name from units
        return label.lower(), "1/cm"
    forms = r"(.*?) ?[(\[](.*)[)\]]|(.{2,}?|[xyzXYZ]) ?[/,] ?(.+)|(.+?)[ _](cm-1|1/cm|[nmuµμ]m|eV|s)"
    parts = [part for part in match.groups() if part is not None] if (match := re.fullmatch(forms, label)) else []
    name, units = parts or (label, "")
    implied = standard_units(name) if standard_units(name) in ("1/cm", "nm", "eV") else ""
    return name.lower(), standard_units(units) or implied


def axis_units(text: str) -> str:
    """From units alone, or from a name with them, such as `Wavenumber / cm-1`."""
    units = standard_units(text)
    return units if units != text.strip() or not is_spectral(text) else split_label(text)[1] or units


def is_spectral(label: str) -> bool:
    name, units = split_label(label)
    return bool(_SPECTRAL.fullmatch(name)) or units == "1/cm"


def is_intensity(label: str) -> bool:
    return bool(_INTENSITY.fullmatch(split_label(label)[0]))


def is_worded(cell: str) -> bool:
    """As `PM2.5`, `A260` and `1,3-diol` are, which are headings and no damaged numbers."""
    return bool(re.search(r"(?:^|[-_])[^\W\d]", cell))


def coordinate_name(label: str) -> str:
    """A name that is safe for an array in a store."""
    name = split_label(label)[0]
    if match := _POSITION.fullmatch(name):
        return match[1]
    name = re.sub(r"[^a-z0-9]+", "_", name).strip("_")[:40]
    return {"t": "time", "sample": "name"}.get(name, name)


def kind_in(name: str) -> str:
    """A name without the number at its end: `PE` of `PE_12`."""
    return re.sub(r"[\W_]*\d+\)?$", "", name) or name
