"""A fleet's files, read side by side in other processes.

Each worker parses a share of the files into a buffer of its own, and keeps it. Here their accounts of what they met
are joined in the order of the files, and their buffers stand in for one. All that depends on the order of time, such
as a register's steps, comes after that. So it makes no difference how the readings were split into files.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Ints
from mainswatch.evidence.recording import Progress, no_progress
from mainswatch.read.archives import InputFile
from mainswatch.read.diagnostics import Diagnostics, NoReadingsError
from mainswatch.read.expectation import Expectation
from mainswatch.read.ingest.reader import Reader, unpacked
from mainswatch.read.ingest.tables import TableIngest
from mainswatch.read.options import ReadOptions
from mainswatch.read.readings.assets import NOBODY
from mainswatch.read.readings.batch import Batch
from mainswatch.read.readings.buffer import Buffer
from mainswatch.read.readings.context import ReadContext, TableFacts
from mainswatch.read.readings.labels import Labels
from mainswatch.read.readings.time_index import Period, TimeIndex
from mainswatch.read.readings.timeline import Timeline

SHARES_A_THREAD = 3
"""More would even out the work, but each share has to get to know the meters anew."""
SHARE_MEMORY = 8 * 2**20
"""A worker holds many shares, so all but the smallest go to its temporary folder."""
SLABS_AHEAD = 2

Job = Any


class Executor(Protocol):
    """Other processes that see the same files. A job whose worker is lost is done again."""

    threads: int

    def start(self, work: Callable[..., object], *earlier: Job) -> Job:
        """Have `work` called with the results of the `earlier` jobs. Its own result stays where it was made."""

    def results(self, jobs: Sequence[Job], told: Callable[[float], None] | None = None) -> Iterator[Any]:
        """In order. `told` hears what share of them is done."""


@dataclass(frozen=True)
class _Account:
    """What a worker met in its share."""

    spellings: pl.Series
    series: Ints
    """The worker's own number for each spelling."""
    unit: str | None
    counted_rows: int
    timeline: Timeline
    diagnostics: Diagnostics
    labels: Labels
    findings: TableFacts
    registers: dict[int, bool]
    idle: dict[int, float | None]
    refusals: list[NoReadingsError]
    time_index: TimeIndex


@dataclass(frozen=True)
class _Share:
    job: Job
    span: Period
    series: Ints
    """For each of the worker's numbers, ours."""
    factor: float
    """From its unit to ours."""


def take_distributed(executor: Executor, ingest: TableIngest, files: Sequence[InputFile], progress: Progress) -> None:
    inner, buffer, reader = unpacked(files), _RemoteBuffer(executor), ingest.reader
    places = tuple((str(Path(file.path).absolute()), file.label) for file in files)
    brief = executor.start(partial(_as_given, (places, reader.context.options, reader.context.expected)))
    shares = _shares([file.size for file in inner], SHARES_A_THREAD * executor.threads)
    jobs = [executor.start(partial(_read_share, share), brief) for share in shares]
    accounts = executor.results([executor.start(_account_of, job) for job in jobs], partial(progress, "Reading"))
    for share, job, account in zip(shares, jobs, accounts, strict=True):
        series, factor = _absorb(reader, account, inner[share.start].label)
        if account.time_index.cells:
            buffer.time_index.absorb(account.time_index)
            buffer.shares.append(_Share(job, account.time_index.span, series, factor))
    ingest.windowing.pending = buffer


def _shares(sizes: Sequence[int], most: int) -> list[slice]:
    """Runs of successive files, with about as many bytes in each."""
    starts = np.cumsum([0, *sizes[:-1]]) / max(sum(sizes), 1)
    firsts = np.unique((starts * most).astype(int), return_index=True)[1].tolist()
    return [slice(first, last) for first, last in zip(firsts, [*firsts[1:], len(sizes)], strict=True)]


def _absorb(reader: Reader, account: _Account, label: str) -> tuple[Ints, float]:
    """Leave `reader` as if it had read that share itself. Gives our numbers for its series, and its unit's factor."""
    context = reader.context
    for form, first in account.findings.forms.items():
        context.admit(form, first)
    context.findings.absorb(account.findings)
    if account.counted_rows or any(form.kind != "meters" for form in account.findings.forms):
        raise InputError(f"{label}: only timed meter readings can be shared among workers. Leave out --scheduler.")
    series, known = np.zeros(account.series.max(initial=NOBODY) + 1, np.int32), account.series != NOBODY
    before = len(context.assets.owners)
    if known.any():
        series[account.series[known]] = context.assets.column(account.spellings)[known]
    context.assets.absorb(series.tolist(), before, account.registers, account.idle)
    context.timeline.absorb(account.timeline)
    context.diagnostics.absorb(account.diagnostics, series)
    context.labels.runs += account.labels.runs
    context.labels.signed |= account.labels.signed
    reader.refusals += account.refusals
    return series, context.fleet_factor(account.unit, label)


class _RemoteBuffer:
    def __init__(self, executor: Executor) -> None:
        self._crew = executor
        self.time_index = TimeIndex()
        self.shares: list[_Share] = []

    def fetch(self, periods: Sequence[Period]) -> Iterator[list[Batch]]:
        asked: deque[tuple[list[_Share], list[Job]]] = deque()
        for since, until in periods:
            shares = [share for share in self.shares if share.span[0] < until and since < share.span[1]]
            asked.append((shares, [self._crew.start(partial(_between, since, until), share.job) for share in shares]))
            if len(asked) > SLABS_AHEAD:
                yield self._received(*asked.popleft())
        while asked:
            yield self._received(*asked.popleft())

    def _received(self, shares: Sequence[_Share], jobs: Sequence[Job]) -> list[Batch]:
        return [
            replace(
                batch,
                series=share.series[batch.series],
                values=batch.values if share.factor == 1 else batch.values * share.factor,
            )
            for share, batches in zip(shares, self._crew.results(jobs), strict=True)
            for batch in batches
        ]


# What the workers run.

_Brief = tuple[tuple[tuple[str, str], ...], ReadOptions, Expectation | None]


def _as_given(brief: _Brief) -> _Brief:
    """As a job of its own, a million names are sent once and not with each share."""
    return brief


def _read_share(share: slice, brief: _Brief) -> tuple[Buffer, _Account]:
    places, options, expected = brief
    inner = unpacked([InputFile.of(Path(path), label) for path, label in places])
    reader, buffer = Reader(context := ReadContext(options, expected)), Buffer(SHARE_MEMORY)
    reader.announce(inner)
    buffer.fill(reader.batches(inner[share], no_progress))
    spellings, series = context.assets.spelt()
    return buffer, _Account(
        spellings=spellings,
        series=series,
        unit=context.assets.unit,
        counted_rows=context.counted_rows,
        timeline=context.timeline,
        diagnostics=context.diagnostics,
        labels=context.labels,
        findings=context.findings,
        registers=context.assets.registers,
        idle=context.assets.idle,
        refusals=reader.refusals,
        time_index=buffer.time_index,
    )


def _account_of(share: tuple[Buffer, _Account]) -> _Account:
    return share[1]


def _between(since: int, until: int, share: tuple[Buffer, _Account]) -> list[Batch]:
    return share[0].between(since, until)
