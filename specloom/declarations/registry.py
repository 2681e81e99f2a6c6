"""Every stage, step and reader that is installed: Specloom's own, and other packages' entry points."""

import logging
import multiprocessing
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from specloom.declarations import preprocessing
from specloom.declarations.reader import Reader
from specloom.declarations.settings import Settings, affects_results
from specloom.declarations.stage import SPATIAL, Stage, names_in
from specloom.declarations.steps import BUILT_IN, Step

# The folders of specloom/tasks, in the order in which they run.
_STAGES = (
    *("reduce", "scan", "steps", "baseline", "denoised", "unmix", "fingerprint", "superres", "deconvolve", "remixed"),
    *("stream", "peaks", "bands", "cluster", "predict", "particles", "picture"),
)
# The modules of specloom/storage/formats, in the order in which they are asked. The last takes any file.
_READERS = (
    *("agilent", "envi", "wdf", "witec", "labspec6", "labspec5", "opus", "omnic", "perkinelmer", "jasco", "shimadzu"),
    *(
        "andor",
        "tiff",
        "numpy_files",
        "zipped_store",
        "zipped_envi",
        "spreadsheet",
        "hyperspy",
        "photothermal",
        "nexus",
    ),
    *("hdf5", "matlab", "spc", "princeton", "labspec_xml", "jcamp", "bwtek", "witec_text", "agilent_asp"),
    *("ramanbiolib", "delimited"),
)

_NOT_STAGE_NAMES = (preprocessing.NAME, "report")  # the last names a Prefect task


@dataclass
class _Loaded:
    items: dict[str, Any] = field(default_factory=dict)  # by name
    packages: dict[str, str] = field(default_factory=dict)  # the distribution and version behind each plug-in
    failures: list[str] = field(default_factory=list)


@cache
def built_in_stages() -> tuple[Stage, ...]:
    return tuple(import_module(f"specloom.tasks.{name}").STAGE for name in _STAGES)


def stages() -> dict[str, Stage]:
    """In the order in which they run."""
    return _load_stages().items


def stage_packages() -> dict[str, str]:
    return _load_stages().packages


def stage_failures() -> list[str]:
    return _load_stages().failures


def readers() -> dict[str, Reader]:
    """In the order in which they are asked. Plug-ins come first, so that one can claim its own kind of text or HDF5."""
    return _load_readers().items


def reader_packages() -> dict[str, str]:
    return _load_readers().packages


def steps() -> dict[str, Step]:
    return _load_steps().items


def sections() -> dict[str, type[Settings]]:
    return preprocessing.SECTIONS | {name: s for stage in stages().values() for name, s in stage.settings.items()}


def upstream(stage: Stage) -> set[str]:
    """The names of the stages that it depends on, directly or not, and its own."""
    direct = {*stage.after, "scan"} - {stage.name} if stage.per_block else set(stage.after)
    return {stage.name}.union(*(upstream(stages()[name]) for name in direct))


def keys_of(stage: Stage) -> set[str]:
    """The recipe keys on which its arrays depend, through earlier stages too."""
    chain = [stages()[name] for name in upstream(stage)]
    models = preprocessing.SECTIONS | {name: model for link in chain for name, model in link.settings.items()}
    own = {f"{name}.{key}" for name, m in models.items() for key, f in m.model_fields.items() if affects_results(f)}
    return own.union(preprocessing.STEP_KEYS, *(link.uses for link in chain))


@cache
def plug_in_names() -> frozenset[str]:
    """The arrays and dimensions of the plug-ins' groups into which a series carries its further coordinates."""
    groups = [stages()[name].arrays for name in stage_packages()]
    groups = [arrays for arrays in groups if any(SPATIAL in output.names for output in arrays.values())]
    return frozenset().union(*map(names_in, groups))


@cache
def _load_stages() -> _Loaded:
    loaded = _Loaded()
    for stage in built_in_stages():
        _check_stage(stage, loaded.items)
        loaded.items[stage.name] = stage
    waiting = list(_plug_ins("specloom.stages", Stage, loaded))
    while waiting:  # one plug-in may come after another
        ready = next((item for item in waiting if set(item[0].after) <= set(loaded.items)), waiting[0])
        waiting.remove(ready)
        _admit(*ready, _check_stage, loaded)
    return loaded


@cache
def _load_readers() -> _Loaded:
    own = [import_module(f"specloom.storage.formats.{name}").READER for name in _READERS]
    loaded = _Loaded({reader.name: reader for reader in own})
    for item in _plug_ins("specloom.readers", Reader, loaded):
        _admit(*item, _check_reader, loaded)
    loaded.items = {name: loaded.items[name] for name in loaded.packages} | loaded.items
    return loaded


@cache
def _load_steps() -> _Loaded:
    loaded = _Loaded({step.name: step for step in BUILT_IN})
    for item in _plug_ins("specloom.steps", Step, loaded):
        _admit(*item, _check_step, loaded)
    return loaded


@cache
def _entry_points() -> Any:
    """Looking through the installed packages takes a twentieth of a second, so it is done once."""
    return entry_points()


def _plug_ins(group: str, kind: type, loaded: _Loaded) -> Iterator[tuple[Any, str, str]]:
    """Each declaration that can be imported, with its entry point's name and its package."""
    for point in sorted(_entry_points().select(group=group), key=lambda point: point.name):
        package = f"{point.dist.name} {point.dist.version}" if point.dist else point.module
        try:
            declared = point.load()
            if not isinstance(declared, kind):
                raise TypeError(f"{point.value} is not a {kind.__name__}")
        except (Exception, SystemExit) as error:
            _note_failure(point.name, package, error, loaded)
        else:
            yield declared, point.name, package


def _admit(declared: Any, point: str, package: str, check: Callable[[Any, Any], None], loaded: _Loaded) -> None:
    try:
        check(declared, loaded.items)
    except Exception as error:
        _note_failure(point, package, error, loaded)
    else:
        loaded.items[declared.name], loaded.packages[declared.name] = declared, package


def _note_failure(point: str, package: str, error: BaseException, loaded: _Loaded) -> None:
    reason = " ".join(f"{type(error).__name__}: {error}".split())
    loaded.failures.append(f"The plug-in {point} ({package}) could not be loaded, and is left out. {reason}")
    if multiprocessing.parent_process() is None:  # a worker would only repeat it
        logging.getLogger("specloom").warning("%s", loaded.failures[-1])


def _check_stage(stage: Stage, earlier: dict[str, Stage]) -> None:
    for name in (stage.name, *stage.settings, *stage.arrays):
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise ValueError(f"{name!r} is not a name of lower-case letters, digits and underscores")
    if stage.name in (*earlier, *_NOT_STAGE_NAMES):
        raise ValueError(f"the name {stage.name!r} is taken")
    taken = {"seed", "steps", *preprocessing.SECTIONS}.union(*(other.settings for other in earlier.values()))
    for name, model in stage.settings.items():
        if name in taken or hasattr(Settings, name):
            raise ValueError(f"the recipe already has {name!r}")
        if not isinstance(model(), Settings):  # which also proves that every setting has a default
            raise TypeError(f"{model.__name__} is not a subclass of Settings")
    if missing := sorted(set(stage.after) - set(earlier)):
        raise ValueError(f"it comes after {', '.join(missing)}, which is not installed")
    if not (isinstance(stage.revision, int) and all(output.names for output in stage.arrays.values())):
        raise TypeError("its revision must be a whole number, and each of its arrays needs dimensions")


def _check_step(step: Step, earlier: dict[str, Step]) -> None:
    if step.name in earlier or not re.fullmatch(r"[a-z][a-z0-9_]*", step.name):
        raise ValueError(f"the name {step.name!r} is taken, or is not of lower-case letters, digits and underscores")
    if not (callable(step.apply) and isinstance(step.settings(), Settings)) or "name" in step.settings.model_fields:
        raise TypeError("it needs a function to apply, and Settings with defaults, none of which is called name")


def _check_reader(reader: Reader, earlier: dict[str, Reader]) -> None:
    if reader.name in earlier:
        raise ValueError(f"the name {reader.name!r} is taken")
    if not all(re.fullmatch(r"(\.[^./]+)+", ending) for ending in reader.endings):
        raise ValueError(f"its endings must be like ('.abc',), not {reader.endings!r}")
