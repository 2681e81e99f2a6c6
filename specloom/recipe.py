"""Every setting, its default and its one-line description."""

import codecs
import difflib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic.fields import FieldInfo

from specloom.errors import InputError


def _number_for_both(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _split_names(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _known_encoding(name: str) -> str:
    try:
        "x".encode(name)
    except LookupError:
        raise ValueError(name) from None
    return codecs.lookup(name).name


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, Field(strict=True)]
Switch = Annotated[bool, Field(strict=True)]
Sizes = Annotated[tuple[Positive, Positive], BeforeValidator(_number_for_both)]


def _setting(default: Any, takes: str, meaning: str, **limits: Any) -> Any:
    return Field(default, title=takes, description=meaning, **limits)


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Read(_Section):
    layout: Literal["auto", "rows", "columns", "long"] = _setting(
        "auto", "auto, rows, columns or long", "How a table holds its spectra"
    )
    separator: Literal["auto", "comma", "semicolon", "tab", "space", "bar"] = _setting(
        "auto", "auto, comma, semicolon, tab, space or bar", "What separates a table's cells"
    )
    decimal: Literal["auto", "point", "comma"] = _setting("auto", "auto, point or comma", "A table's decimal mark")
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = _setting(
        None, "an encoding, such as cp1251", "For text that is not Unicode or Windows-1252"
    )
    columns: Annotated[tuple[str, ...], BeforeValidator(_split_names)] = _setting(
        (), "names, such as y,x", "What a table's columns of coordinates are"
    )
    dataset: str | None = _setting(None, "a name", "Which array of a NumPy, MATLAB or HDF5 file holds the spectra")
    axis: str | None = _setting(None, "a name or a path", "The array, or another file, that holds the spectral axis")
    spectral_dimension: Whole | None = _setting(None, "0, 1 or 2", "Which dimension of an array is spectral")
    units: str | None = _setting(None, "text, such as nm or 1/cm", "The units of the spectral axis")
    laser: Positive | None = _setting(None, "a positive number", "The laser's wavelength in nm, if the file lacks it")
    raman_shift: Switch = _setting(False, "true or false", "Convert an axis in nm to Raman shift")


class Crop(_Section):
    range: tuple[Number, Number] | None = _setting(
        None, "[low,high], such as [400,1800]", "The part of the spectral axis to keep, in its units"
    )
    exclude: tuple[tuple[Number, Number], ...] = _setting(
        (), "[[low,high], ...]", "Parts of the axis to leave out, such as dead channels"
    )


class Mask(_Section):
    saturation: Number | None = _setting(
        None, "a number", "The level at which the detector saturates; flat-topped spectra are masked in any case"
    )


class Despike(_Section):
    enabled: Switch = _setting(True, "true or false", "Remove cosmic rays")
    threshold: Number = _setting(6.0, "a number from 3 up", "The least height of a spike, in noise deviations", ge=3)
    width: Whole = _setting(3, "1 to 10", "The widest spike at half height, in channels", ge=1, le=10)


class Baseline(_Section):
    method: Literal["project", "mazet", "imodpoly", "arpls", "airpls", "asls", "none"] = _setting(
        "project", "project, mazet, imodpoly, arpls, airpls, asls or none", "How the background is removed"
    )
    splines: Whole = _setting(10, "4 to 40", "`project`: the number of smooth curves removed", ge=4, le=40)
    order: Whole = _setting(5, "0 to 15", "`mazet`, `imodpoly`: the degree of the polynomial", ge=0, le=15)
    smoothness: Annotated[Positive, Field(le=1e12)] | None = _setting(
        None, "a positive number up to 1e12", "`arpls` (1e5 if not set), `airpls`, `asls` (1e6): the weight lambda"
    )
    asymmetry: Number = _setting(
        0.01, "a number between 0 and 1", "`asls`: the weight of points above the baseline", gt=0, lt=1
    )
    save: Switch = _setting(False, "true or false", "Also write the corrected cube, as `baseline/intensity`")


class Reduce(_Section):
    method: Literal["pca", "dft", "mnf", "none"] = _setting(
        "pca", "pca, dft, mnf or none", "How the signal's subspace is found; `none` if nothing is unmixed"
    )
    energy: Number = _setting(
        0.9999, "a number between 0 and 1", "`dft`: the share of the signal that the kept frequencies hold", gt=0, le=1
    )


class Unmix(_Section):
    method: Literal["bh", "bayes", "none"] = _setting(
        "bh", "bh, bayes or none", "Bounding hyperplanes, or a Gibbs sampler"
    )
    components: Literal["auto"] | Annotated[Whole, Field(ge=1, le=64)] = _setting(
        "auto", "auto, or 1 to 64", "The number of components"
    )
    nonnegative: Switch = _setting(False, "true or false", "Allow no negative concentration, even from noise")
    sum_to_one: Switch = _setting(False, "true or false", "Make each spectrum's concentrations sum to 1")
    spectra: str | None = _setting(None, "a path", "An earlier result whose spectra are used as they are")


class Bayes(_Section):
    prior: Literal["gamma", "exponential", "gaussian"] = _setting(
        "gamma", "gamma, exponential or gaussian", "The law of the spectra"
    )
    chains: Whole = _setting(4, "2 to 32", "Markov chains, run in parallel", ge=2, le=32)
    burn_in: Whole = _setting(1000, "a whole number from 0 up", "Sweeps that each chain discards", ge=0)
    sweeps: Whole = _setting(2000, "a whole number from 10 up", "Sweeps that it then samples", ge=10)


class Superres(_Section):
    fwhm: Sizes | None = _setting(
        None, "[y, x], or one positive number", "The width of a Gaussian PSF, in the map's units; turns the stage on"
    )
    psf: str | None = _setting(
        None, "a path", "A measured PSF (.npy, or a text table) centred in its array; turns the stage on"
    )
    psf_spacing: Sizes | None = _setting(
        None, "[y, x], or one positive number", "The step of the measured PSF, if it is not the map's"
    )
    upsample: Whole = _setting(2, "1 to 4", "How many times finer the restored maps are", ge=1, le=4)
    ridge: Literal["auto"] | NonNegative | tuple[NonNegative, ...] = _setting(
        "auto", "auto, a number from 0 up, or one for each component", "Damps noise; 0 is the published form"
    )
    save_cube: Switch = _setting(False, "true or false", "Also write the remixed cube, as `remixed/intensity`")

    @property
    def enabled(self) -> bool:
        return self.fwhm is not None or self.psf is not None


class Fingerprint(_Section):
    library: str | None = _setting(None, "a path", "Reference spectra: a table, a folder or a cube; turns the stage on")
    max_components: Whole = _setting(5, "1 to 16", "The most entries in one spectrum", ge=1, le=16)
    refine: Switch = _setting(True, "true or false", "Test each entry for a better one; false is the published form")
    watch: Annotated[tuple[str, ...], BeforeValidator(_split_names)] = _setting(
        (), "names in the library", "Substances that are measured in every spectrum, however weak"
    )
    max_shift: Literal["auto"] | NonNegative = _setting(
        "auto", "auto, or a number from 0 up", "The largest calibration shift to allow for, in the axis's units"
    )
    confident_misfit: Number = _setting(
        0.1, "a number between 0 and 1", "A name is confident if it leaves no more than this unexplained", ge=0, le=1
    )
    unknown_misfit: Number = _setting(
        0.5, "a number between 0 and 1", "A spectrum is unknown if more than this is unexplained", ge=0, le=1
    )


class Stream(_Section):
    components: Annotated[Whole, Field(ge=1, le=24)] | None = _setting(
        None, "1 to 24", "The number of components to follow; turns the stage on"
    )
    mode: Literal["direct", "archetypes"] = _setting(
        "direct", "direct or archetypes", "`archetypes` is the published form"
    )
    order: Literal["acquisition", "random", "essential"] = _setting(
        "acquisition", "acquisition, random or essential", "The order in which a cube is replayed"
    )
    sum_to_one: Switch | None = _setting(None, "true or false", "If not set: true for `archetypes`, false for `direct`")
    drift: NonNegative | None = _setting(
        None, "a number from 0 up", "Process noise over observation noise; if not set, 1e-6, or 0.04 for `archetypes`"
    )
    reduction: Literal["dft", "pca"] = _setting("dft", "dft or pca", "`archetypes`: the space in which it filters")
    energy: Number = _setting(
        0.9, "a number between 0 and 1", "`archetypes`: the share of the energy kept there", gt=0, le=1
    )
    settled_degrees: Positive = _setting(
        1.0, "a positive number", "The estimate has settled when it moves less than this"
    )


class Peaks(_Section):
    count: Literal["auto"] | Annotated[Whole, Field(ge=1, le=32)] | None = _setting(
        None, "auto, or 1 to 32", "The number of drifting peaks; turns the stage on"
    )
    shape: Literal["gaussian", "lorentzian", "voigt"] = _setting(
        "gaussian", "gaussian, lorentzian or voigt", "`voigt` is pseudo-Voigt"
    )
    penalty: Literal["auto"] | NonNegative = _setting(
        "auto",
        "auto, or a number from 0 up",
        "On movement: 1 over the expected squared step between neighbours; 0 is none",
    )
    background: Literal["auto", "smooth", "exponential"] = _setting(
        "auto", "auto, smooth or exponential", "Fitted with the peaks; `auto` is the splines of `project`, or else none"
    )


class Recipe(_Section):
    """What to do with a cube. Build one with `make_recipe`, whose errors are written for people."""

    seed: Whole = _setting(0, "a whole number from 0 up", "Decides every random choice", ge=0, lt=2**63)
    read: Read = Read()
    crop: Crop = Crop()
    mask: Mask = Mask()
    despike: Despike = Despike()
    baseline: Baseline = Baseline()
    reduce: Reduce = Reduce()
    unmix: Unmix = Unmix()
    bayes: Bayes = Bayes()
    superres: Superres = Superres()
    fingerprint: Fingerprint = Fingerprint()
    stream: Stream = Stream()
    peaks: Peaks = Peaks()

    @model_validator(mode="before")
    @classmethod
    def _reduce_only_if_needed(cls, values: Any) -> Any:
        unmix = values.get("unmix") if isinstance(values, dict) else None
        if isinstance(unmix, dict) and unmix.get("method") == "none" and not values.get("reduce"):
            needs_scores = isinstance(stream := values.get("stream"), dict) and stream.get("order") == "essential"
            return values if needs_scores else {**values, "reduce": {"method": "none"}}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        unmixes, superres = self.unmix.method != "none", self.superres
        for wrong, message in [
            (unmixes and self.reduce.method == "none", "reduce.method = none needs unmix.method = none"),
            (superres.enabled and not unmixes, "superres works on unmixed maps, so unmix.method cannot be none"),
            (superres.fwhm and superres.psf, "give superres.fwhm or superres.psf, not both"),
            (superres.psf_spacing and not superres.psf, "superres.psf_spacing needs superres.psf"),
            (superres.save_cube and not superres.enabled, "superres.save_cube needs superres.fwhm or superres.psf"),
            (self.unmix.spectra and self.unmix.method != "bh", "unmix.spectra needs unmix.method = bh"),
            (self.unmix.method == "bayes" and self.reduce.method != "pca", "bayes needs reduce.method = pca"),
            (self.unmix.spectra and self.reduce.method != "pca", "unmix.spectra works only with reduce.method = pca"),
            (self.fingerprint.watch and not self.fingerprint.library, "fingerprint.watch needs fingerprint.library"),
            (
                self.stream.order == "essential" and self.reduce.method == "none",
                "stream.order = essential needs reduce",
            ),
        ]:
            if wrong:
                raise ValueError(message)
        return self


def settings() -> Iterator[tuple[str, FieldInfo]]:
    """Every dotted key, with its default, the values it takes (`title`) and its description."""
    for name, field in Recipe.model_fields.items():
        if isinstance(field.default, _Section):
            yield from ((f"{name}.{key}", info) for key, info in type(field.default).model_fields.items())
        else:
            yield name, field


def path_keys() -> list[str]:
    return [key for key, field in settings() if field.title == "a path"]


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def make_recipe(*layers: Mapping[str, Any]) -> Recipe:
    """A recipe from mappings with nested or dotted keys, of which later ones win."""
    known = dict(settings())
    flat = {key: value for layer in layers for key, value in flatten(layer).items()}
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        if key not in known:
            raise InputError(_unknown_key(key, list(known)))
        section, _, name = key.rpartition(".")
        plain = value.tolist() if hasattr(value, "tolist") else value  # NumPy's numbers are not Python's
        (nested.setdefault(section, {}) if section else nested)[name] = plain
    try:
        return Recipe.model_validate(nested)
    except ValidationError as error:
        problem = error.errors()[0]
        if not problem["loc"]:
            raise InputError(problem["msg"].removeprefix("Value error, ")) from None
        key = ".".join(map(str, problem["loc"][:2]))
        raise InputError(f"{key} cannot be {flat[key]!r}: it takes {known[key].title}") from None


def _unknown_key(key: str, known: list[str]) -> str:
    for main in (f"{key}.method", f"{key}.enabled"):
        if main in known:
            return f"{key!r} is a section; did you mean {main}?"
    name = key.rpartition(".")[2].lower()
    near = [other for other in known if other.startswith(f"{key}.") or other.endswith(f".{name}")]
    if len(near) != 1:
        near = difflib.get_close_matches(key.lower(), near or known, n=1, cutoff=0.3 if near else 0.6) or near
    cure = f"did you mean {near[0]}?" if near else "`specloom recipe` lists them all"
    return f"unknown recipe key {key!r}; {cure}"
