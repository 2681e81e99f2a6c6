"""Reading the spectra that a recipe supplies: an earlier model's, a user's references, or known ones for MCR-ALS."""

from dataclasses import replace

from specloom.errors import InputError
from specloom.geometry.coordinates import Array
from specloom.models.unmixing.model import Unmixing
from specloom.models.unmixing.settings import MOST_COMPONENTS, Unmix
from specloom.models.unmixing.supplied import FixedSpectra, KnownSpectra, on_axis
from specloom.preprocessing.chain import Chain
from specloom.runtime.model_files import is_model_file, read_model
from specloom.storage.files.location import Location
from specloom.storage.libraries.library import Library, as_absorbance, read_library
from specloom.storage.results.result import Result, open_result
from specloom.tasks.reduce.output import keeps_variation
from specloom.tasks.unmix.output import MODEL

_KEY = "unmix.spectra"


def known_spectra(path: str, settings: Unmix, chain: Chain, units: str) -> KnownSpectra:
    library = read_library(Location.of(path), merges_maps=True)
    if settings.count and settings.count < len(library.entries):
        raise InputError(f"unmix.components is {settings.count}, but mcr.known holds {len(library.entries)}")
    spectra = _on_axis(library, "mcr.known", chain, units)
    return KnownSpectra(
        chain.as_components(spectra) if chain.listed else spectra, tuple(e.name for e in library.entries)
    )


def fixed_spectra(path: str, settings: Unmix, chain: Chain, units: str, is_transmittance: bool = False) -> FixedSpectra:
    location = Location.of(path)
    if Result(location).record():
        fixed = _of_result(location, chain, units)
    elif is_model_file(location):
        fixed = _of_model(location, chain, units)
    else:
        fixed = _of_references(location, chain, units, is_transmittance)
    if settings.count not in (None, fixed.components):
        raise InputError(f"unmix.components is {settings.count}, but {_KEY} holds {fixed.components}")
    return fixed


def _of_result(location: Location, chain: Chain, units: str) -> FixedSpectra:
    earlier, record = open_result(location)
    if "unmix" not in record["stages"]:
        raise InputError(f"{_KEY}: {location} holds no unmixed spectra")
    if (location / MODEL).is_file():
        return _of_model(location / MODEL, chain, units)
    # Results of `bayes`, and those from before models were kept, have only their spectra.
    axis = earlier.coordinate("unmix/spectral")
    _check_units(_KEY, axis.units, units)
    spectra = on_axis([(axis.values, row) for row in earlier.read("unmix/spectra")], _KEY, chain.axis)
    is_linear = not keeps_variation(record["stages"]["reduce"])
    return FixedSpectra(spectra, spectra, spectra[:0], spectra[:0], form="linear" if is_linear else None)


def _of_model(location: Location, chain: Chain, units: str) -> FixedSpectra:
    saved = read_model(location)
    if not isinstance(saved.model, Unmixing):
        raise InputError(f"{_KEY}: {location} is a saved {saved.model.kind}, and holds no unmixed spectra")
    _check_units(_KEY, saved.units or units, units)
    _check_steps([step.kind for step in saved.model.chain.listed], chain)
    return FixedSpectra.of_model(saved.model, _KEY, chain.axis)


def _of_references(location: Location, chain: Chain, units: str, is_transmittance: bool) -> FixedSpectra:
    library = read_library(location, merges_maps=True)
    if library.skipped:  # the others would take up its signal, and their amounts would look right
        raise InputError(f"{_KEY}: a reference cannot be used. {library.skipped[0]}")
    if len(library.entries) > MOST_COMPONENTS:
        raise InputError(
            f"{_KEY}: {location} holds {len(library.entries):,} spectra, and at most {MOST_COMPONENTS} are fitted "
            "together. To choose among many, give it as --library"
        )
    if not is_transmittance:
        library = replace(library, entries=[as_absorbance(entry) for entry in library.entries])
    names = [entry.name for entry in library.entries]
    return FixedSpectra.of_references(_on_axis(library, _KEY, chain, units), names, chain)


def _on_axis(library: Library, key: str, chain: Chain, units: str) -> Array:
    _check_units(key, library.units or units, units)
    return on_axis([(entry.axis, entry.values) for entry in library.entries], key, chain.axis)


def _check_steps(own: list[str], chain: Chain) -> None:
    if own != (kinds := [step.kind for step in chain.listed]):
        theirs, ours = (f"the steps {', '.join(names)}" if names else "no steps" for names in (own, kinds))
        raise InputError(f"{_KEY} was fitted after {theirs}, and this recipe has {ours}. Give it the same")


def _check_units(key: str, own: str, units: str) -> None:
    if units and own != units:
        raise InputError(f"{key} has its axis in {own!r}, and the cube in {units!r}")
