"""Any number of capture files as one recording, in time order."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mainswatch.errors import InputError
from mainswatch.evidence.clock import LATEST, SECOND
from mainswatch.evidence.recording import Guess, Progress, Recording, no_progress
from mainswatch.evidence.traffic import PACKET, Traffic
from mainswatch.evidence.wording import counted, listed
from mainswatch.read.captures.files import CaptureFile, capture_files
from mainswatch.threads import ahead

MOST_OVERLAPPING = 32
PAUSE = 10 * SECOND
"""With more than this between one file and the next, nobody was listening."""
GLANCE = 2**16
"""How many bytes are read at a time to find out when a file starts."""

Chunks = Generator[Traffic, None, None]


def open_captures(files: Sequence[Path], progress: Progress = no_progress, values: bool = False) -> Recording[Traffic]:
    """Open pcap and pcapng files, plain or packed, given in any order. The recording is never empty.

    With `values`, its points include those that devices report.
    """
    label = str(files[0]) if len(files) == 1 else f"{files[0]} and {counted(len(files) - 1, 'more file')}"
    progress("Opening captures (slow only the first time)", None)
    starts, empty, formats, links = [], [], set(), set()
    for unread in capture_files(files, values):
        capture = unread.again()
        with closing(capture.chunks(GLANCE)) as glance:
            if (first := next(glance, None)) is None:
                empty.append(capture.label)
                continue
        starts.append((first.start, unread.label, unread))
        formats.add(capture.parser.format)
        links.update(capture.parser.links)
    if not starts:
        raise InputError(f"{label}: there are no packets in it. Check the interface and the filter of the capture.")
    starts.sort(key=lambda entry: entry[:2])
    warnings = [f"There are no packets in {listed(empty, 3)}."] if empty else []

    def chunks() -> Iterator[Traffic]:
        reading = _CapturePass([(start, capture) for start, _, capture in starts])
        for chunk in ahead(reading.chunks()):
            progress("Reading", reading.done())
            yield chunk
        warnings.extend(warning for warning in reading.warnings() if warning not in warnings)

    layout = f"{listed(sorted(formats))} capture" + (f" in {len(starts):,} files" if len(starts) > 1 else "")
    guesses = [Guess("link type", listed(sorted(links)))]
    return Recording("network", chunks, label, layout, tuple(files), guesses=guesses, warnings=warnings)


def pause(end: int, start: int, unheard: bool = False) -> Traffic:
    """The time between one capture and the next. If it is long, or known to be `unheard`, nobody was listening."""
    gaps = [[end, start]] if unheard or start - end > PAUSE else []
    return replace(Traffic.empty(end, start), gaps=np.array(gaps, np.int64).reshape(-1, 2))


@dataclass
class _Open:
    capture: CaptureFile
    chunks: Chunks
    unused: Traffic
    """Read, and not yet given out."""


class _CapturePass:
    """One pass over captures that are sorted by their start. A file is open only while its time lasts."""

    def __init__(self, captures: Sequence[tuple[int, CaptureFile]]) -> None:
        self._waiting = deque(captures)
        self._size, self._done = sum(capture.size for _, capture in captures), 0
        self._open: list[_Open] = []
        self._warnings: list[str] = []
        self._doubled = 0

    def done(self) -> float:
        return min((self._done + sum(file.capture.done for file in self._open)) / max(self._size, 1), 1.0)

    def warnings(self) -> list[str]:
        found = self._warnings[:10]
        if len(self._warnings) > len(found):
            found.append(f"{counted(len(self._warnings) - len(found), 'more warning')} about the captures.")
        if self._doubled:
            found.append(f"The files overlap. {counted(self._doubled, 'packet')} in more than one counted once.")
        return found

    def chunks(self) -> Chunks:
        carried, end = [], None
        for part in self._parts():
            if end is not None and part.start > end:
                carried.append(pause(end, part.start))
            carried.append(part)
            end = part.end
            if len(part):
                yield Traffic.join(carried)
                carried = []

    def _parts(self) -> Iterator[Traffic]:
        try:
            while self._open or self._waiting:
                until = min((file.unused.end for file in self._open), default=LATEST)
                if self._waiting and self._waiting[0][0] < until:
                    self._begin(*self._waiting.popleft())
                    continue
                parts = [file.unused.between(file.unused.start, until) for file in self._open]
                yield self._merge([part for part in parts if part.start < part.end])
                self._open = [file for file in self._open if self._move_on(file, until)]
        finally:
            for file in self._open:
                file.chunks.close()

    def _begin(self, start: int, unread: CaptureFile) -> None:
        if len(self._open) == MOST_OVERLAPPING:
            raise InputError(
                f"{unread.label}: more than the limit of {MOST_OVERLAPPING} files cover the same time. "
                "Join them with mergecap first."
            )
        capture = unread.again()
        file = _Open(capture, capture.chunks(), Traffic.empty(start, start))
        if self._move_on(file, start):
            self._open.append(file)

    def _move_on(self, file: _Open, until: int) -> bool:
        """Drop what lies before `until`, and read on where nothing is left. False at the end of the file."""
        if until < file.unused.end:
            file.unused = file.unused.between(until, file.unused.end)
        elif (chunk := next(file.chunks, None)) is not None:
            file.unused = chunk
        else:
            self._done += file.capture.size
            self._warnings += file.capture.warnings()
            return False
        return True

    def _merge(self, parts: Sequence[Traffic]) -> Traffic:
        merged = parts[0]
        for part in parts[1:]:
            doubled = np.isin(part.times, merged.times)
            rivals = merged.rows(np.isin(merged.times, part.times))
            rows = np.dtype((np.void, PACKET.itemsize))
            doubled[doubled] = np.isin(part.rows(doubled).packets.view(rows), rivals.packets.view(rows))
            self._doubled += int(doubled.sum())
            merged = Traffic.merge([merged, part.rows(~doubled)])
        return merged if len(parts) == 1 else replace(merged, gaps=merged.gaps[:0])
