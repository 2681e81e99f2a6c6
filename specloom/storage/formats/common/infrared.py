"""What a file's intensities are, and absorbance from transmittance."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.stored import Array
from specloom.storage.formats.common.acquisition import Acquisition, Unreadable
from specloom.storage.formats.common.raw import View

_QUANTITIES = {
    "absorbance": r"abs(orbance|orption)?|log.?\(?1/r\)?|log.inverse.reflectance",
    "transmittance": r"%? ?(transmittance|transmission)|% ?t",
    "reflectance": r"%? ?reflectance|% ?r",
}
_DARKEST = 1e-6  # a transmittance at or below this is noise about zero
_WARNING = "The file holds transmittance, in which substances do not add up, so amounts from it are not proportional."


def signal_of(label: str, is_infrared: bool = False) -> dict[str, Any]:
    """The metadata that follows from what a file calls its intensities, and from its kind of instrument."""
    name = re.sub(r"\s*[(\[][^/]*[)\]]$", "", label.strip().lower())
    name = "%t" if name == "t" and "%" in label else name
    quantity = next((quantity for quantity, pattern in _QUANTITIES.items() if re.fullmatch(pattern, name)), "")
    found = {"quantity": quantity, "intensity_units": "%" * bool(quantity and "%" in label)}
    return {key: value for key, value in found.items() if value} | ({"technique": "infrared"} if is_infrared else {})


def technique_of(metadata: dict[str, Any]) -> str:
    """`infrared` or `Raman`, if a file shows which."""
    if metadata.get("technique") == "infrared":
        return "infrared"
    kinds = " ".join(str(metadata.get(key, "")) for key in ("datatype", "data_type", "DATA TYPE", "FILETYPE"))
    return "Raman" if "laser_nm" in metadata or "raman" in kinds.lower() else ""


def settle_signal(found: Acquisition, options: Read) -> Acquisition:
    quantity = found.metadata.get("quantity")
    if quantity in _QUANTITIES and found.coordinates["spectral"].units == "1/cm":  # no Raman signal is any of those
        found = replace(found, metadata={"technique": "infrared"} | found.metadata)
    if options.absorbance and quantity != "absorbance":
        return _as_absorbance(found)
    if options.absorbance or quantity != "transmittance" or any(_WARNING in text for text in found.warnings):
        return found
    return replace(found, warnings=(*found.warnings, f"{_WARNING} To convert it, give --set read.absorbance=true."))


def _as_absorbance(found: Acquisition) -> Acquisition:
    middle = {name: slice(size // 2, size // 2 + 8) for name, size in found.sizes.items() if name != "spectral"}
    some = found.read(**middle).astype(float)
    level = float(np.quantile(some[np.isfinite(some)], 0.9)) if np.isfinite(some).any() else 1.0
    in_percent = found.metadata.get("intensity_units") == "%" or level > 2
    if "quantity" not in found.metadata and not 0 < level < 200:
        raise Unreadable(f"its values reach {level:g}, so they are no transmittance. Leave out read.absorbance")
    source, dtype = found.values, np.result_type(found.values.dtype, np.float32)

    def compute(*parts: slice) -> Array:
        return -np.log10(np.maximum(np.asarray(source[parts], dtype) / (100 if in_percent else 1), _DARKEST))

    metadata = {key: value for key, value in found.metadata.items() if key != "intensity_units"}
    metadata |= {
        "quantity": "absorbance",
        "converted_from": f"{metadata.get('quantity', 'transmittance')}{' in %' * in_percent}",
    }
    metadata |= {"technique": "infrared"} if found.coordinates["spectral"].units == "1/cm" else {}
    warnings = tuple(text for text in found.warnings if _WARNING not in text)
    return replace(found, values=View(source.shape, dtype, compute), metadata=metadata, warnings=warnings)
