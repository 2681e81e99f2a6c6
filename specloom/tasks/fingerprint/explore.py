"""The names in the report's explorer."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from specloom.models.naming.statuses import MASKED, NO_SIGNAL, TENTATIVE
from specloom.report.layers import Curve, Exploration, Layer, Part, layers_of
from specloom.report.layout import layout_of
from specloom.report.parts import colour
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.results.result import Result
from specloom.tasks.fingerprint.report import shown_substances
from specloom.tasks.fingerprint.substances import name_array

Read = Callable[..., dict[str, Array]]


def exploration(result: Result, record: Record) -> Exploration:
    summary, entries = record["stages"]["fingerprint"], result.read("fingerprint/names")
    names = shown_substances(summary, layout_of(result, "fingerprint/status"))
    shape = result.array("fingerprint/status").header.shape
    numbers, read = {name: k for k, name in enumerate(names)}, _reader(result)
    owners = np.array([numbers.get(name, len(names)) for name in entries] + [-1])
    kinds = [("only noise", "#f2f4f7"), ("unknown", "#6b7480"), ("another substance", "#1c232d")]
    kinds += [(name, colour(k)) for k, name in enumerate(names)]
    layers = [Layer("fingerprint/index", "Name", shape, partial(_name, read, owners, len(names)), kinds=kinds)]
    layers += [
        Layer(
            f"fingerprint/fraction/{k}",
            f"{name}: fraction",
            shape,
            partial(_fraction, read, owners == k),
            from_zero=True,
        )
        for k, name in enumerate(names)
    ]
    layers.append(Layer(f"fingerprint/fraction/{len(names)}", "", shape, lambda *part: read(*part)["is_unknown"]))
    (misfit,) = layers_of(result, "fingerprint/unexplained", ["Unexplained by the library"], "magma", True)
    layers.append(replace(misfit, is_share=True))
    if summary["watch"]:
        layers += layers_of(result, "fingerprint/watch_evidence", [f"{row[0]}: evidence" for row in summary["watch"]])
    found, axis = Exploration(layers), result.coordinate("fingerprint/spectral")
    if "unmix" not in record["stages"] and (result.location / "fingerprint/main_entries").exists():
        for entry, spectrum in zip(*(result.read(f"fingerprint/main_{part}") for part in ("entries", "spectra"))):
            layers.append(Layer(f"fingerprint/amount/{entry}", "", shape, partial(_amount, read, entry)))
            shade = colour(owners[entry]) if owners[entry] < len(names) else kinds[2][1]
            found.parts.append(Part(Curve(str(entries[entry]), axis, spectrum, shade), layers[-1].key))
    if (result.location / "fingerprint/example_names").exists():
        for name, *pair in zip(
            *(result.read(f"fingerprint/example_{part}") for part in ("names", "measured", "fitted"))
        ):
            title = "The strongest unknown" if name == "unknown" else f"The clearest {name}"
            found.spectra.append(
                Curve(f"{title}, measured", axis, pair[0], colour(1), Curve("The library's fit", axis, pair[1]))
            )
    return found


def _reader(result: Result) -> Read:
    """Many layers come from the same few arrays, so the last part that was read is kept."""
    arrays = {name: result.array(f"fingerprint/{name}") for name in ("index", "amount", "fraction", "status")}
    arrays["best"] = result.array(f"fingerprint/{name_array(result)}")

    @lru_cache(1)
    def read(*ends: tuple[int, int]) -> dict[str, Any]:
        found = {name: array.read(..., *(slice(*pair) for pair in ends)) for name, array in arrays.items()}
        return found | {"is_unknown": np.where(found["status"] == MASKED, np.nan, found["status"] == TENTATIVE + 1)}

    return lambda *block: read(*((part.start, part.stop) for part in block))


def _name(read: Read, owners: Array, count: int, *block: slice) -> Array:
    status, best = read(*block)["status"], read(*block)["best"]
    owner = owners[best if best.ndim == status.ndim else best[0]]
    return np.select(
        [status == MASKED, status == NO_SIGNAL, status > TENTATIVE, owner == count], [np.nan, 0, 1, 2], owner + 3
    )


def _fraction(read: Read, is_own: Array, *block: slice) -> Array:
    found = read(*block)
    return (found["fraction"] * is_own[found["index"]]).sum(axis=0) * (found["status"] <= TENTATIVE)


def _amount(read: Read, entry: int, *block: slice) -> Array:
    return (read(*block)["amount"] * (read(*block)["index"] == entry)).sum(axis=0)
