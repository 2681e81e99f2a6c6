"""The one place for numba's options and its cache."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
from numba.core import event
from numpy.typing import NDArray

from specloom.deep_calls import with_room

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums vectorise. The remaining fastmath flags would delete the NaN checks.
_FASTMATH = {"reassoc", "contract", "nsz", "arcp"}
_CONFIGURING = threading.Lock()
_PATIENCE = 120  # seconds to wait for another process, which may have been suspended


@cache
def cache_folder() -> Path | None:
    """A writable folder for compiled code, or None.

    It is keyed on every kernel's source, because numba does not notice when a callee in another file changes.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    name = "kernels-" + hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), user_cache, Path(__file__).parent / "__pycache__"]):
        folder = Path(root, "specloom", name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Explain the wait: at the start in a new installation, and for each method that compiles in this process."""
    notice, folder = _Notice(say), cache_folder()
    if folder is None or not any(folder.rglob("*.nbi")):  # worker processes could not tell us
        notice.explain()
    with event.install_listener("numba:compile", notice):
        yield


class _Notice(event.Listener):
    """Numba compiles one kernel at a time, and those that it calls within it."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say, self.named, self.depth, self.has_explained = say, set[str](), 0, False

    def explain(self) -> None:
        if not self.has_explained:
            self.has_explained = True
            self.say("Compiling kernels. This happens once for each installation, when a method is first used")

    def on_start(self, started: Any) -> None:
        self.depth += 1
        module = started.data["dispatcher"].py_func.__module__
        if self.depth == 1 and module not in self.named:
            self.named.add(module)
            self.explain()
            self.say(f"Compiling {module.removeprefix('specloom.kernels.').replace('.', ': ').replace('_', ' ')}")

    def on_end(self, ended: object) -> None:
        self.depth -= 1


def inner(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array. It skips reference counting, which dwarfs small work."""
    return kernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """An `inner` kernel whose work is so small that passing its arguments would take as long."""
    return kernel(function, _nrt=False, forceinline=True)


def pasted(function: Function) -> Function:
    """Part of the kernel that calls it. Each level of calls would be optimised again with all that lies below it."""
    return cast(Function, numba.njit(function, inline="always"))


def kernel(function: Function, **further: bool) -> Function:
    """Compile on first call, release the GIL, and keep the machine code for later processes."""
    options = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, update_wrapper(_Kernel(function, options | further), function))


def _in_turn(lock: Path, compile_or_load: Callable[[Any], Any], types: Any) -> Any:
    """Of processes that need one kernel, one compiles it, and the others then find it in the cache."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # a timeout, or a file system with no locks
            stack.enter_context(filelock.FileLock(lock, timeout=_PATIENCE, fallback_to_soft=False))
        return with_room(compile_or_load, types)


class _Kernel:
    """Compiled in two forms, each when first needed: one that Python calls, and one that other kernels call.

    The second lacks the code that unpacks Python's objects, which takes as long to compile as a small kernel itself.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function, self.options = function, options

    @cached_property
    def for_python(self) -> Any:
        folder = cache_folder()
        config: Any = numba.config
        with _CONFIGURING:
            previous, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
            try:
                dispatcher: Any = numba.jit(self.function, cache=folder is not None, **self.options)
            finally:
                config.CACHE_DIR = previous
        if folder:
            lock = folder / f"{self.function.__module__}.{self.function.__name__}.lock"
            dispatcher.compile = partial(_in_turn, lock, dispatcher.compile)
        return dispatcher

    @cached_property
    def for_kernels(self) -> Any:
        """Numba would compile it again for each plain number that it is given, such as a count that starts at 0."""
        options: Any = self.options | {"no_cpython_wrapper": True}
        dispatcher: Any = numba.jit(self.function, **options)
        resolve, plain = dispatcher.get_call_template, numba.types.unliteral
        dispatcher.get_call_template = lambda types, named: resolve(tuple(map(plain, types)), named)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.for_kernels)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.for_python(*arguments, **named)

    def __reduce__(self) -> str:
        return self.function.__qualname__
