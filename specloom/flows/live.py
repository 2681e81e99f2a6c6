"""Following an acquisition as it happens: a spectrum on each line in, events out, and an ordinary result at the end."""

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from specloom.errors import InputError, RunError
from specloom.flows.run import finish, locked
from specloom.flows.tracker import Step, track
from specloom.geometry.coordinates import Coordinate
from specloom.kernels.cleaning.quality import masked_counts
from specloom.kernels.jit import announcing_compilation
from specloom.recipe import Recipe, make_recipe
from specloom.runtime.destination import Request, begin, decide, gather
from specloom.runtime.ignored import ignored_settings
from specloom.runtime.pipeline import complete_stage
from specloom.runtime.progress import Progress
from specloom.runtime.provenance import methods, other_methods
from specloom.runtime.reading import chain_for_axis
from specloom.storage.arrays.checkpoints import Checkpoints
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.cubes.source import Source
from specloom.storage.files.line_feed import LineFeed
from specloom.storage.files.location import Location, naming_faults
from specloom.storage.formats.common.labels import standard_units
from specloom.storage.formats.tables.matrix import read_matrix
from specloom.storage.formats.tables.positions import is_axis
from specloom.storage.formats.tables.spectrum_line import parse_line
from specloom.storage.results.result import Result
from specloom.tasks import predict
from specloom.tasks.predict.live import LivePredictions
from specloom.tasks.stream import STAGE
from specloom.tasks.stream.streamer import Streamer, check_stream, describe_events, write_stream

Emit = Callable[[dict[str, Any]], None]
CHECKPOINT_SECONDS = 5.0


@dataclass(frozen=True)
class LiveOptions:
    follow: bool = False
    idle: float | None = None
    every: int | None = None  # spectra between progress lines; by default, a second
    prefect: bool = True
    overwrite: bool = False


def live(
    source: Location | None, location: Location, recipe: Recipe, options: LiveOptions, emit: Emit, progress: Progress
) -> Record:
    """Unmix a live stream into a result. `source` is None for standard input."""
    only_predicts = recipe.stream.components is None and bool(recipe.predict.model)
    if only_predicts:  # the stream then only follows the mean spectrum
        recipe = make_recipe(recipe.model_dump(), {"stream.components": 1})
    if recipe.stream.components is None:
        raise InputError("a stream needs the number of components. Give --components")
    if source is not None:
        _check_is_text(source)
    axis = read_matrix(Location.of(recipe.read.axis)).ravel() if recipe.read.axis else None
    result, name = Result(location), str(source or "standard input")
    request = Request(Source(source, f"live {name}", name=name), recipe, {})
    with ExitStack() as stack:
        decide(result, request, options.overwrite)
        confirm_lock = stack.enter_context(locked(result, progress))
        if (action := decide(result, request, options.overwrite)) in ("nothing", "mend"):
            raise InputError(
                f"{location} holds a finished stream. Give --overwrite to replace it, or choose another path"
            )
        is_file = source is not None and source.is_file()
        if action == "resume" and other_methods(result.record() or {}):
            if not (is_file or options.overwrite):
                raise InputError(
                    f"{location} was begun by another revision of the method, and its spectra cannot be read again. "
                    "Finish it with the Specloom that began it, or give --overwrite to start afresh"
                )
            progress.note("The last run used another revision of the method, so the stream starts again")
            action = "start"
        tracker = stack.enter_context(track(options.prefect, progress))
        stack.enter_context(announcing_compilation(progress.note))
        stack.enter_context(threadpool_limits(1))
        session = _Session(recipe, axis, options, emit, Checkpoints(result.work / "live"), confirm_lock, only_predicts)

        stages = [STAGE.name, *[predict.STAGE.name] * bool(recipe.predict.model)]

        def run_stages(step: Step) -> Record:
            if action == "resume":
                session.resume(keep_place=is_file)
            feed = LineFeed(source, session.offset, options.follow, options.idle)
            record: Record = {}
            source_record = {"sizes": {"sample": 0, "spectral": 0}, "metadata": {}}

            def start() -> None:
                record.update(begin(result, request, source_record, methods(stages, {}), action))

            with _stopping() as stopped:
                step("stream", lambda: session.follow(feed, stopped, start, result))
                record["source"]["sizes"] = session.sizes
                done = gather(result, stages, record)
                done["stages"]["scan"] = session.scan_summary
                done["warnings"] += ignored_settings(recipe)
                return step("report", lambda: finish(result, done, progress, confirm_lock))

        return tracker(run_stages, name, location, recipe)


def _check_is_text(source: Location) -> None:
    if not source.exists():
        raise InputError(f"{source} does not exist")
    start = b""
    if source.is_file():  # and not a pipe, which reading would empty
        with naming_faults("read", source), source.open() as file:
            start = file.read(64)
    if b"\0" in start or source.names():
        raise InputError(f"{source} is not a text file in UTF-8. To replay a cube, use `run --set stream.components=N`")


@contextmanager
def _stopping() -> Iterator[list[int]]:
    """Ctrl-C and SIGTERM end the input, not the program. A second one is handled as usual."""
    stopped: list[int] = []
    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def stop(number: int, frame: object) -> None:
        stopped.append(number)
        restore()

    for number in previous:
        signal.signal(number, stop)
    try:
        yield stopped
    finally:
        restore()


@dataclass
class _Session:
    recipe: Recipe
    axis: Array | None  # None until the first line has given it
    options: LiveOptions
    emit: Emit
    checkpoints: Checkpoints
    confirm_lock: Callable[[], None]
    only_predicts: bool
    streamer: Streamer | None = None
    predictions: LivePredictions | None = None
    numbered: bool = False  # whether the axis merely counts the channels
    offset: int = 0
    lines: int = 0
    malformed: int = 0
    told: float = field(default_factory=time.monotonic)
    saved: float = field(default_factory=time.monotonic)

    def resume(self, keep_place: bool) -> None:
        if saved := self.checkpoints.load(0):
            self.axis, self.numbered, self.malformed = saved["axis"], bool(saved["numbered"]), int(saved["malformed"])
            self.offset, self.lines = (int(saved["offset"]), int(saved["lines"])) if keep_place else (0, 0)
            self._open(saved)

    def _open(self, saved: dict[str, Any] | None = None) -> Streamer:
        assert self.axis is not None
        order = np.argsort(self.axis, kind="stable")
        chain = chain_for_axis(self.axis[order], self.recipe, "the stream")
        check_stream(chain, self.recipe)
        self.columns, self.streamer = order[chain.channels], Streamer(chain, self.recipe, saved)
        if model := self.recipe.predict.model:
            units = "channel" if self.numbered else standard_units(self.recipe.read.units or "")
            self.predictions = LivePredictions(model, Coordinate("spectral", self.axis, units), saved)
        return self.streamer

    @property
    def sizes(self) -> dict[str, int]:
        assert self.streamer and self.axis is not None
        return {"sample": int(self.streamer.quality.sum()), "spectral": len(self.axis)}

    @property
    def scan_summary(self) -> Record:
        assert self.streamer
        masked = masked_counts(self.streamer.quality)
        return {"spectra": self.sizes["sample"], "masked": masked, "spikes": self.streamer.spikes}

    def follow(self, feed: LineFeed, stopped: list[int], start: Callable[[], None], result: Result) -> Record:
        """Unmix the feed until it ends. Nothing is written or replaced before two usable spectra have come."""
        began, started, unsaved, draining = time.perf_counter(), False, False, 32
        self.emit({"event": "started", "spectra": self.streamer.state.count if self.streamer else 0})
        while draining and (not stopped or feed.has_more):
            draining -= bool(stopped)
            try:
                lines = feed.take()
            except OSError as error:
                raise RunError(f"cannot go on reading the stream: {error}") from error
            if lines is None:
                break
            self._take(lines)
            unsaved |= bool(lines)
            if self.streamer and self.streamer.state.count >= 2 and not started:
                start()
                started = True
            if started and unsaved and self.streamer and time.monotonic() - self.saved > CHECKPOINT_SECONDS:
                self.confirm_lock()
                place = {"offset": feed.offset, "lines": self.lines, "malformed": self.malformed}
                place |= self.predictions.save() if self.predictions else {}
                self.checkpoints.save(0, self.streamer.save() | place | {"axis": self.axis, "numbered": self.numbered})
                self.saved, unsaved = time.monotonic(), False
                self.emit({"event": "checkpoint", "spectra": self.streamer.state.count})
        if self.streamer is None or self.streamer.state.count < 2:
            raise InputError(
                f"the stream ended with fewer than 2 usable spectra ({self.malformed} lines were malformed)"
            )
        if not started:
            start()
        outcome = write_stream(
            result, self.streamer, "channel" if self.numbered else standard_units(self.recipe.read.units or "")
        )
        if self.only_predicts:  # so the doubts about an unmixing concern no one
            outcome.warnings.clear()
        if self.malformed:
            outcome.warnings.append(f"{self.malformed:,} malformed lines were skipped.")
        if masked := int(self.streamer.quality[1:].sum()):
            outcome.warnings.append(f"{masked:,} spectra were masked: NaN, all zero or saturated.")
        if self.predictions:
            complete_stage(result, predict.STAGE, self.predictions.write(result), time.perf_counter())
        return complete_stage(result, STAGE, outcome, began)

    def _take(self, lines: list[bytes]) -> None:
        rows = [values for line in lines if (values := self._values(line)) is not None]
        if not rows:
            return
        streamer = self.streamer or self._open()
        before, known = int(streamer.quality.sum()), streamer.state.count
        with np.errstate(over="ignore"):
            found = streamer.feed(np.ascontiguousarray(np.array(rows)[:, self.columns], np.float32))
            said = self.predictions and self.predictions.feed(np.array(rows, np.float32))
        shown: Sequence[int] = ()
        if every := self.options.every:
            shown = range(-(before + 1) % every, len(rows), every)
        elif time.monotonic() - self.told >= 1:
            shown, self.told = [len(rows) - 1], time.monotonic()
        events = describe_events(streamer.state.events[streamer.state.events[:, 0] > known])
        for k in shown:
            amounts = [None if np.isnan(value) else float(f"{value:.6g}") for value in found[k]]
            events.append({"event": "progress", "spectra": before + k + 1, "concentrations": amounts})
            events[-1] |= self.predictions.event(said, k) if self.predictions and said else {}
        for event in sorted(events, key=lambda event: event["spectra"]):
            self.emit(event)

    def _values(self, line: bytes) -> Array | None:
        self.lines += 1
        if not line.strip() or line.lstrip().startswith(b"#"):
            return None
        values = parse_line(line, self.recipe.read)
        if not isinstance(values, str):
            if self.axis is None and len(values) >= 16:
                self.numbered = not is_axis(values)
                self.axis = np.arange(len(values), dtype=float) if self.numbered else values
            if self.axis is not None and len(values) == len(self.axis):
                return None if np.array_equal(values, self.axis) else values
            values = f"it has {len(values)} values, not {'16 or more' if self.axis is None else len(self.axis)}"
        self.malformed += 1
        self.emit({"event": "malformed", "line": self.lines, "problem": values})
        return None
