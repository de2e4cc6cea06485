"""Tags and meters, from files of any format, frames, text that grows, and messages.

    Reader or Messages -> batches -> Windowing -> chunks

A watch asks for each window as it is completed. A scan hands over all its files, and then asks for a `recording`.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.evidence.assets import asset_warnings
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.clock import EARLIEST
from mainswatch.evidence.grid import Grid
from mainswatch.evidence.wording import counted
from mainswatch.read.archives import InputFile
from mainswatch.read.diagnostics import Diagnostics
from mainswatch.read.formats.choose import format_of
from mainswatch.read.ingest.base import Ingest, within
from mainswatch.read.ingest.lateness import STRAY, Arrivals
from mainswatch.read.ingest.messages import MessageReading, Messages
from mainswatch.read.ingest.reader import Reader, names_tags, unpacked
from mainswatch.read.ingest.recording import recording_of
from mainswatch.read.ingest.text import TextState
from mainswatch.read.ingest.watermark import Watermark
from mainswatch.read.ingest.windowing import Windowing, WindowingState
from mainswatch.read.layouts.layout import Form
from mainswatch.read.readings.assets import AssetIndexState
from mainswatch.read.readings.batch import Batch
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.readings.labels import TableRecording

BACKLOG = 2_000_000
"""A backlog that is in time order is judged this many readings at a time. Any other is sorted whole, on disk."""


@dataclass(frozen=True, eq=False)
class TableState:
    assets: AssetIndexState | None = None
    form: Form | None = None
    watermark: Watermark = field(default_factory=Watermark.start)
    windowing: WindowingState = field(default_factory=WindowingState)
    text: TextState | None = None
    date_order: str | None = None
    counted_rows: int = 0


@dataclass(frozen=True)
class Arrival:
    """How a live source's readings come."""

    lateness: int | None = None
    pushed: bool = False
    """Whether they are sent as they are made."""
    in_turn: bool = True
    """Whether they are one stream, and not a folder whose files may cover the same time."""


class TableIngest(Ingest):
    streamed = "plain CSV or JSON lines"

    def __init__(
        self, context: ReadContext, label: str, arrival: Arrival | None = None, state: TableState | None = None
    ) -> None:
        state, self._live, arrival = state or TableState(), arrival is not None, arrival or Arrival()
        self._context, self._in_turn = context, arrival.in_turn
        if state.assets:
            context.assets.restore(state.assets)
        if state.form:
            context.findings.forms[state.form], context.established = label, True
        context.counted_rows = state.counted_rows
        self.reader = Reader(context, state.date_order, self._near)
        self.windowing = Windowing(context, label, state.windowing)
        self._arrivals = Arrivals(self.windowing, context, arrival.lateness, arrival.pushed, state.watermark)
        self._text = self.reader.text(state.text) if state.text else None
        self._messages: Messages | None = None
        self._interrupted = self._any_timed = False
        self._passed_over: dict[str, tuple[str, int]] = {}
        self._counted_names = 0

    def _near(self) -> list[int]:
        return [time.time_ns(), self._arrivals.watermark.newest] if self._live else []

    def streams(self, head: bytes) -> bool:
        return format_of(head) == "text"

    def announce(self, paths: Sequence[Path]) -> None:
        with suppress(InputError):
            self.reader.announce([InputFile.of(path) for path in paths])

    def starts(self, path: Path) -> int | None:
        return EARLIEST if names_tags(path.name) else None

    def begin(self, label: str) -> None:
        self._text = self.reader.text(TextState(label))

    def rejoin(self, label: str, head: bytes) -> bool:
        self._text = self.reader.text(TextState(label))
        self._text.skip(head)
        return True

    def feed(self, data: bytes) -> None:
        if self._text:
            self.add(self._text.feed(data))

    def end(self) -> None:
        text, self._text = self._text, None
        if text:
            self.add(text.feed(b"", last=True))

    @property
    def midway(self) -> bool:
        return self._text is not None and self._text.midway

    def whole(self, path: Path) -> Iterator[None]:
        self._text, found = None, False
        for batch in self.reader.batches(unpacked([InputFile.of(path)])):
            self.add([batch])
            found = True
            yield
        self.reader.account(found)

    def take(self, readings: Sequence[MessageReading], label: str, held: bool, timed: bool = True) -> None:
        """`held` says that a value is sent only when it changes, and `timed` that its time is the sender's."""
        if not readings or not (expected := self._context.expected):
            return
        self._any_timed |= timed
        self._arrivals.self_timed, self._context.established = not self._any_timed, True
        self._messages = self._messages or Messages(self._context, label, expected.kind == "meters", self.reader.dates)
        if self._context.form is None:
            values = "on-change" if held and expected.kind == "process" else None
            self._context.admit(Form("messages", expected.kind, values=values, guessed=False), label)
        try:
            batch = self._messages.batch(readings, [*self._near(), expected.end or 0])
            if (ahead := self._arrivals.ahead(batch)).any():
                self._context.diagnostics.count("ahead", batch.series[ahead])
            self.add([batch.rows(~ahead)])
        except InputError as error:
            self._context.refuse(f"{error} Such readings are left out.")

    def passed_over(self, where: str, cause: str) -> None:
        """A message gave no reading."""
        first, count = self._passed_over.get(cause, (where, 0))
        self._passed_over[cause] = first, count + 1

    def interrupt(self) -> None:
        """Changes may have been missed, so values must not hold until the next readings."""
        self._interrupted = True

    def add(self, batches: Iterable[Batch]) -> None:
        self._context.labels.runs.clear()
        for batch in filter(len, batches):
            if self._interrupted:
                self._arrivals.end_held_values(int(batch.times.min()))
                self._interrupted = False
            self.heard += self._arrivals.add(batch)

    def release(self, caught_up: bool) -> Iterator[Grid]:
        arrivals = self._arrivals
        if caught_up or (self._in_turn and arrivals.in_order and arrivals.most_reported and arrivals.cells >= BACKLOG):
            yield from within(arrivals.release(caught_up), self._context.options)
        self._context.established |= caught_up and self.heard > 0

    def rest(self) -> Iterator[Grid]:
        windowing, diagnostics = self.windowing, Diagnostics()
        with suppress(InputError):
            if windowing.resampler and windowing.plan:
                chunks = windowing.rest(
                    windowing.plan, [(EARLIEST, self._arrivals.watermark.newest + STRAY)], diagnostics
                )
                yield from within(chunks, self._context.options)
            elif windowing.pending.time_index.cells:
                kept = windowing.credible(diagnostics)
                yield from within(windowing.rest(windowing.first_plan(kept), kept, diagnostics), self._context.options)

    def recording(self, files: Sequence[Path] = ()) -> TableRecording:
        """All that has been taken in, once the data has ended and if nothing was released."""
        self.reader.account(bool(self._context.form))
        return recording_of(self.windowing, self._context, files)

    def verify(self) -> None:
        if not self.heard:
            self.end()
        if self._context.form and not self.windowing.resampler:
            self.recording()

    @property
    def holds_backlog(self) -> bool:
        return self._arrivals.cells > BACKLOG // 10

    def state(self) -> TableState:
        context = self._context
        return TableState(
            assets=context.assets.state(),
            form=context.form,
            watermark=self._arrivals.watermark,
            windowing=self.windowing.state(),
            text=self._text.state() if self._text else None,
            date_order=self.reader.dates.known,
            counted_rows=context.counted_rows,
        )

    def warnings(self) -> list[str]:
        context, names = self._context, self._context.assets.active_names()
        if self._text and context.established:
            self._text.account()
        found = context.warnings(context.diagnostics)
        context.diagnostics.forget_warnings()
        if self._text and self._text.doubt and self._text.rows_wait:
            found.append(f"Waiting for more lines. {self._text.doubt}")
        for cause, (where, count) in self._passed_over.items():
            found.append(f"Left out for {cause}: {counted(count, 'message')}, first from {where}.")
        if self.windowing.resampler and self._counted_names < len(names) and (expected := context.expected):
            heard = set(map(asset_key, names))
            unread = [name for name in expected.names if asset_key(name) not in heard]
            found += asset_warnings(expected.kind, unread, [name for name in names if not expected.spelling(name)])
            self._counted_names = len(names)
        return found
