"""The latest readings and scores of a feed, from which the evidence around an incident is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.grid import Grid
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import Scores, SparseScores
from mainswatch.evidence.traffic import Traffic
from mainswatch.model.scanner import Step

MOST_BYTES, MOST_PIECES = 16 * 2**20, 1000
"""For each feed. The last two pieces are kept whatever their size."""
_JOINED, _SMALL = 32, 2**16
"""Once so many pieces in a row are smaller than so many bytes, they are made one."""


@dataclass(frozen=True, eq=False)
class Piece:
    chunk: Grid | Traffic | None
    """None where the scores hold the readings."""
    scores: Scores
    since: int
    until: int

    @classmethod
    def of(cls, step: Step, scores: Scores, length: int) -> "Piece":
        """`length` is that of a window. It keeps nothing that only explanations need."""
        kept = {name: getattr(scores, name) for name in ("observed", "expected", "curves", "asset_curves")}
        bare = Scores(scores.times, scores.total, scores.assets, scores.by_asset, _no_reason, **kept)
        chunk = step.chunk if isinstance(step.chunk, Traffic) or scores.observed is None else None
        edges = [step.chunk.start, step.chunk.end]
        edges += [int(scores.times[0]), int(scores.times[-1]) + length] if len(scores) else []
        return cls(chunk, bare, min(edges), max(edges))

    @cached_property
    def size(self) -> int:
        scores, chunk = self.scores, self.chunk
        blame = vars(scores.by_asset).values() if isinstance(scores.by_asset, SparseScores) else [scores.by_asset]
        curves = [line for lines in (*scores.curves.values(), *scores.asset_curves.values()) for line in lines.values()]
        data = None if chunk is None else chunk.packets if isinstance(chunk, Traffic) else chunk.values
        arrays = (scores.times, scores.total, scores.observed, scores.expected, data, *blame, *curves)
        return sum(array.nbytes for array in arrays if array is not None)


class RecentPieces:
    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self._small = 0

    def add(self, piece: Piece) -> None:
        self.pieces.append(piece)
        self._small = self._small + 1 if piece.size < _SMALL else 0
        if self._small == _JOINED:
            self._small, self.pieces[-_JOINED:] = 0, _joined(self.pieces[-_JOINED:])

    def surplus(self) -> int:
        """How many of the oldest pieces are beyond the limits."""
        sizes = np.cumsum([piece.size for piece in reversed(self.pieces)])
        return max(len(sizes) - max(min(int(np.searchsorted(sizes, MOST_BYTES)), MOST_PIECES), 2), 0)


def _no_reason(window: int, asset: int) -> Reason:
    return Reason("")


def _joined(pieces: list[Piece]) -> list[Piece]:
    """As one, unless their scores do not fit together."""
    parts = [piece.scores for piece in pieces if len(piece.scores)] or [pieces[0].scores]
    if any(_shape(part) != _shape(parts[0]) for part in parts):
        return pieces
    chunks: list[Any] = [piece.chunk for piece in pieces if piece.chunk is not None]
    assets, blame = _joined_blame(parts)

    def stacked(name: str) -> Floats | None:
        return None if getattr(parts[0], name) is None else np.concatenate([getattr(part, name) for part in parts])

    def curves(name: str) -> Mapping[str, Mapping[str, Floats]]:
        return {
            title: {line: np.concatenate([getattr(part, name)[title][line] for part in parts]) for line in lines}
            for title, lines in getattr(parts[0], name).items()
        }

    scores = Scores(
        np.concatenate([part.times for part in parts]), np.concatenate([part.total for part in parts]), assets, blame,
        _no_reason, observed=stacked("observed"), expected=stacked("expected"),
        curves=curves("curves"), asset_curves=curves("asset_curves"),
    )  # fmt: skip
    chunk = type(chunks[0]).join(chunks) if chunks else None
    return [Piece(chunk, scores, min(piece.since for piece in pieces), pieces[-1].until)]


def _shape(scores: Scores) -> object:
    """Sparse scores alone may each have their own assets."""
    charts = [{title: list(lines) for title, lines in own.items()} for own in (scores.curves, scores.asset_curves)]
    sparse = isinstance(scores.by_asset, SparseScores)
    free = sparse and scores.observed is None and not scores.asset_curves
    return charts, sparse, scores.observed is None, scores.expected is None, free or scores.assets


def _joined_blame(parts: Sequence[Scores]) -> tuple[tuple[str, ...], Floats | SparseScores]:
    if dense := [part.by_asset for part in parts if not isinstance(part.by_asset, SparseScores)]:
        return parts[0].assets, np.concatenate(dense)
    places = {name: place for place, name in enumerate(dict.fromkeys(name for part in parts for name in part.assets))}
    windows, assets, values, before = [], [], [], 0
    for part in parts:
        cells = part.cells(np.arange(len(part)))
        windows.append(cells.windows + before)
        assets.append(np.array([places[name] for name in part.assets], np.int64)[cells.assets])
        values.append(cells.values)
        before += len(part)
    return tuple(places), SparseScores(np.concatenate(windows), np.concatenate(assets), np.concatenate(values))
