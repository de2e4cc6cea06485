"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from mainswatch.evidence.clock import to_iso
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.scores import Scores, SparseScores
from mainswatch.model.scanner import Step


def csv_row(cells: Iterable[object]) -> str:
    """One line. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    line = io.StringIO()
    csv.writer(line).writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def _as_text(cell: str) -> str:
    risky = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def csv_lines(scan: Scan) -> Iterator[str]:
    """A row for each incident. It is also a valid attack list."""
    yield csv_row(["id", "start", "raised", "end", "severity", "peak_score", "summary", "assets", "why"])
    for incident in scan.incidents:
        times = [moment.isoformat() for moment in (incident.start, incident.raised, incident.end)]
        names = "|".join(asset.name for asset in incident.assets)
        reasons = "|".join(asset.why for asset in incident.assets)
        yield csv_row([incident.id, *times, incident.severity, incident.peak_score, incident.summary, names, reasons])


class ScoreSheet:
    """Writes a row for each window as a scan goes by.

    A table gets a column for each asset that the model knows. A network's assets come and go, so each row names them.
    """

    def __init__(self, stream: BinaryIO, threshold: float, columns: tuple[str, ...] | None) -> None:
        self._stream, self._threshold, self._columns = stream, threshold, columns
        self._zone: str | None = None
        stream.write(csv_row(["time", "score", "alarm", *(("assets",) if columns is None else columns)]).encode())

    def __call__(self, step: Step) -> None:
        if step.chunk is not None:
            self._zone = step.chunk.zone
        if scores := step.scores:
            rests = self._named(scores) if self._columns is None else self._in_columns(scores, len(self._columns))
            for time, total, rest in zip(scores.times.tolist(), scores.total.tolist(), rests, strict=True):
                self._stream.write(
                    f"{to_iso(time, self._zone)},{total:.6g},{total > self._threshold:d},{rest}".encode()
                )

    def _in_columns(self, scores: Scores, width: int) -> Iterator[str]:
        if isinstance(cells := scores.by_asset, SparseScores):
            matrix = np.zeros((len(scores), len(scores.assets)), dtype=np.float32)
            matrix[cells.windows, cells.assets] = cells.values
            cells = matrix
        layout = ",".join(["%.4g"] * width) + "\n"
        return (layout % tuple(row[:width].tolist()) for row in cells)

    def _named(self, scores: Scores) -> Iterator[str]:
        cells = scores.cells(np.arange(len(scores)))
        edges = np.searchsorted(cells.windows, np.arange(len(scores) + 1))
        for first, last in pairwise(edges):
            ranked = first + np.argsort(-cells.values[first:last], kind="stable")
            names = "|".join(f"{scores.assets[cells.assets[cell]]}={cells.values[cell]:.4g}" for cell in ranked)
            yield csv_row([names]) if names else "\n"
