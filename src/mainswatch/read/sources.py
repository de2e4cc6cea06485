"""The way in: any data that a user can hand over, as a recording."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mainswatch.errors import InputError
from mainswatch.evidence.clock import to_iso
from mainswatch.evidence.grid import Grid
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.evidence.traffic import Traffic
from mainswatch.evidence.wording import counted, listed
from mainswatch.read.archives import InputFile, find_files, rereadable
from mainswatch.read.captures.sniff import is_capture
from mainswatch.read.expectation import Expectation
from mainswatch.read.ingest.base import within
from mainswatch.read.options import ReadOptions

if TYPE_CHECKING:
    from mainswatch.read.distributed import Executor


@dataclass(frozen=True)
class Distributed:
    """The files and folders of a meter fleet, to be read by an executor of other processes."""

    paths: Sequence[Path]
    executor: "Executor"


def open_recording(
    data: object, options: ReadOptions, expected: Expectation | None = None, progress: Progress = no_progress
) -> Recording[Any]:
    """Open a path, a folder, a list of paths, a polars or pandas frame, evidence, or a recording.

    The result is never empty, and holds only what lies between `options.since` and `options.until`.
    """
    items: list[Any] = list(data) if isinstance(data, list | tuple | Iterator) else [data]
    recording: Recording[Any]
    if isinstance(data, Recording):
        recording = data
    elif isinstance(data, Grid | Traffic):
        if data.start == data.end if isinstance(data, Traffic) else not len(data):
            raise InputError("The data is empty. Check the period that it was cut to.")
        recording = Recording.of(data)
    elif isinstance(data, Distributed):
        recording = _open_paths(data.paths, options, expected, progress, data.executor)
    elif all(isinstance(item, str | os.PathLike) for item in items):
        recording = _open_paths([Path(item) for item in items], options, expected, progress)
    elif all(_is_frame(item) for item in items):
        from mainswatch.read.ingest.finite import open_frames

        recording = open_frames(items, options, expected)
    else:
        raise InputError(f"A {type(data).__name__} cannot be read. Give paths, or a polars or pandas frame.")
    if options.kind not in (None, recording.kind):
        raise InputError(
            f"{recording.label}: this is {recording.kind} data, not {options.kind} data. Leave out --kind."
        )
    recording.zone_given |= options.timezone is not None
    if expected:
        expected.check_kind(recording.kind, recording.label)
        expected.check_pace(recording.pace, recording.label)
    return _within(recording, options)


def _is_frame(item: object) -> bool:
    """By name, so that neither library is imported for it."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(item).__mro__}
    return bool(
        kinds & {("polars", "DataFrame"), ("polars", "LazyFrame"), ("pandas", "DataFrame"), ("pandas", "Series")}
    )


def _open_paths(
    paths: Sequence[Path],
    options: ReadOptions,
    expected: Expectation | None,
    progress: Progress,
    executor: "Executor | None" = None,
) -> Recording[Any]:
    files = {rereadable(file): str(file) for file in find_files(paths)}
    captures = dict.fromkeys(filter(is_capture, files))
    tables = [file for file in files if file not in captures]
    wanted = options.kind or (expected.kind if expected else None)
    wire = options.points is not None or (expected is not None and expected.from_wire)
    recording: Recording[Any]
    if captures and (wire or (options.kind == "process" and not tables)):
        from mainswatch.read.ingest.wire import open_wire

        if expected:
            expected.check_kind("process", files[next(iter(captures))])
        recording, skipped = open_wire(list(captures), options, expected, progress), tables
    elif captures and (not tables or wanted in (None, "network")):
        from mainswatch.read.captures.recording import open_captures

        recording, skipped = open_captures(list(captures), progress), tables
    else:
        if options.points is not None:
            raise InputError(f"{files[tables[0]]}: this is not a pcap or pcapng capture. Leave out --points.")
        if options.kind == "network":
            raise InputError(f"{files[tables[0]]}: this is not a pcap or pcapng capture. Leave out --kind network.")
        from mainswatch.read.distributed import take_distributed
        from mainswatch.read.ingest.finite import open_files, take_files

        take = take_files if executor is None else partial(take_distributed, executor)
        recording = open_files([InputFile.of(file, files[file]) for file in tables], options, expected, progress, take)
        skipped = list(captures)
    if named := [file for file in skipped if file in paths]:
        raise InputError(f"{named[0]}: this is not {recording.kind} data as the others are. Read each kind by itself.")
    if skipped:
        names = listed([file.name for file in skipped], 3)
        recording.warnings.insert(0, f"Skipped {counted(len(skipped), 'file')} without {recording.kind} data: {names}.")
    return recording


def _within(recording: Recording[Any], options: ReadOptions) -> Recording[Any]:
    if options.since is None and options.until is None:
        return recording
    first = next(iter(recording))
    zone, span = first.zone, recording.span
    since, until = options.period(zone)
    covered = f"begins at {to_iso(first.start, zone)}" + (f" and ends at {to_iso(span[1], zone)}" if span else "")
    nothing = InputError(f"{recording.label}: nothing lies within --from and --until. The data {covered}.")
    if until <= first.start or (span and since >= span[1]):
        raise nothing

    def chunks() -> Iterator[Any]:
        found = False
        for chunk in within(recording, options):  # to its end, as only then are the warnings complete
            found = True
            yield chunk
        if not found:
            raise nothing

    return replace(recording, chunks=chunks, span=span and (max(span[0], since), min(span[1], until)))
