"""CSV and its kin.

`sniff_dialect` works on the head of a file alone, and `BlockParser` then takes any blocks of whole lines, so a file
that is still growing is read as a finished one is. A clean block costs one call of polars' parser.
"""

import re
from collections.abc import Callable, Collection
from itertools import chain

import numpy as np
import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.wording import counted
from mainswatch.read.diagnostics import Diagnostics
from mainswatch.read.text.cells import PADDING, decimal_mark
from mainswatch.read.text.dialect import Dialect, split_rows

_SPARE_CELLS = 4_000_000


def dialect_decimal(dialect: Dialect, usual: str | None) -> str | None:
    """The mark that the sample shows. With only numbers like `1,234`, it is the `usual` one, or a comma between
    semicolons."""
    cells = list(chain.from_iterable(column[:100] for column in dialect.header.sample[:200]))
    if not any("," in cell for cell in cells) and dialect.separator == ",":
        return "." if any("." in cell for cell in cells) else None
    return (
        decimal_mark(cells)
        or usual
        or ("," if dialect.separator == ";" and any("," in cell for cell in cells) else None)
    )


def count_of(block: bytes, character: str) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def after_lines(block: bytes, lines: int) -> int:
    """Where the line after the first `lines` begins."""
    start = 0
    for _ in range(lines):
        start = block.find(b"\n", start) + 1 or len(block)
    return start


class BlockParser:
    """Turns the blocks of one file, from its first line on, into frames with a row for each line below the header."""

    def __init__(
        self, dialect: Dialect, label: str, numbers: Collection[int], decimal: str | None, lines_before: int, above: int
    ) -> None:
        """`lines_before` have been read already by other parsers, and `above` of them belong to earlier tables."""
        self._separator, self._label, self._comma = dialect.separator, label, decimal == ","
        self._width, self.skip = len(dialect.header.names), max(above + dialect.header.skip - lines_before, 0)
        self._line = lines_before + self.skip + 1
        self._texts = pl.Schema({str(column): pl.String() for column in range(self._width)})
        self._typed = pl.Schema({**self._texts, **{str(column): pl.Float64() for column in numbers}})
        self._faults: dict[str, list[int]] = {}
        """For each fault: its first line, and how many lines have it."""

    @property
    def lines(self) -> int:
        """How many of the file's lines have been read."""
        return self._line - 1 - self.skip

    def parse(self, block: bytes, end_of_table: Callable[[int], int | None] | None = None) -> pl.DataFrame:
        """If the block is not all plain numbers, `end_of_table` is told where its rows begin, and may cut it short."""
        start = after_lines(block, self.skip)
        self.skip -= min(self.skip, count_of(block[:start], "\n"))
        rows = self._tidied(block[start:])
        frame = self._quickly(rows, self._typed)
        if (frame is None or self._typed == self._texts) and end_of_table and (end := end_of_table(start)) is not None:
            frame = self._quickly(rows := self._tidied(block[start:end]), self._typed)
        if frame is None or (self._comma and not self._free_of_points(rows, frame)):
            frame = self._quickly(rows, self._texts)
        if frame is None or not self._even(rows, frame):
            frame = self._slowly(rows)
        self._line += frame.height
        return frame

    def account(self, diagnostics: Diagnostics) -> None:
        """Say what was wrong with the rows so far. Too many long ones are refused."""
        line, count = self._faults.get("long", (0, 0))
        if count > max(2, (self._line - 1) / 20):
            raise InputError(
                f"{self._label}, line {line:,}: {counted(count, 'row')} from here on have more cells than the "
                f"{self._width} of the header. Give the right --separator, or quote the cells that hold one."
            )
        outcomes = {
            "long": f"more cells than the {self._width} of the header, left out",
            "short": f"fewer cells than the {self._width} of the header, read as if the last were empty",
            "cut": "no end, left out as cut short",
        }
        for fault, (line, count) in self._faults.items():
            diagnostics.warn(fault, f"{self._label}, line {line:,}: {counted(count, 'row')} with {outcomes[fault]}.")

    def _tidied(self, block: bytes) -> bytes:
        """Refuses too many short lines: under a wide header each line becomes a wide row, however short it is."""
        if self._separator == " ":  # columns are lined up with any number of spaces
            block = re.sub(rb"(?m)^ +| +(?= |\r?$)", b"", block)
        most = (_SPARE_CELLS + 2 * len(block)) // self._width
        if len(block) > most and count_of(block, "\n") > most:
            block = re.sub(rb"\n\s*\n", b"\n", block).lstrip(b"\r\n")
            if count_of(block, "\n") > most:
                raise InputError(
                    f"{self._label}, line {self._line:,}: from here on the rows have far fewer cells than the "
                    f"{self._width:,} of the header. Give the right --separator, or export it again."
                )
        return block

    def _quickly(self, block: bytes, schema: pl.Schema) -> pl.DataFrame | None:
        if not block:
            return pl.DataFrame(schema=schema)
        if schema is self._typed and ((self._comma and self._separator == ",") or self._lone_quote(block)):
            return None
        try:
            comma = self._comma and schema is self._typed
            return pl.read_csv(block, has_header=False, separator=self._separator, schema=schema, decimal_comma=comma)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return None

    def _lone_quote(self, block: bytes) -> bool:
        """polars panics on a number that is just a quote."""
        if b'"' not in block:
            return False
        edge = f"[{re.escape(self._separator)}\\r\\n]"
        return re.search(f'"(?<![^{re.escape(self._separator)}\\n ]")(?:{edge}|$)'.encode(), block) is not None

    def _free_of_points(self, block: bytes, frame: pl.DataFrame) -> bool:
        """Beside decimal commas, polars would read the thousands of `1.234` as a fraction."""
        texts = (column for column in frame if column.dtype == pl.String)
        return count_of(block, ".") == sum(column.str.count_matches(".", literal=True).sum() for column in texts)

    def _even(self, block: bytes, frame: pl.DataFrame) -> bool:
        """Whether each line became one whole row. polars pads short rows, and lets stray quotes swallow lines."""
        if b'"' in block:
            if frame.height != count_of(block, "\n") + (not block.endswith(b"\n")):
                return False
            if any(column.str.contains(r'^\s+"').any() for column in frame if column.dtype == pl.String):
                return False
        if not frame.to_series(self._width - 1).has_nulls():
            return True
        filled = frame.select(pl.any_horizontal(pl.all().is_not_null()).sum()).item()
        return bool(count_of(block, self._separator) >= filled * (self._width - 1))

    def _slowly(self, block: bytes) -> pl.DataFrame:
        lines = block.decode().removesuffix("\n").split("\n")
        rows = list(split_rows(lines, self._separator))
        for number, row in enumerate(rows):
            if len(row) != self._width:
                cut = number == len(rows) - 1 and not block.endswith(b"\n")
                rows[number] = self._fitted(row, self._line + number, cut)
        return pl.DataFrame(list(zip(*rows, strict=True)), self._texts, orient="col")

    def _fitted(self, row: list[str], line: int, last: bool) -> list[str]:
        fault = None
        if any(cell.strip(PADDING) for cell in row[self._width :]):
            fault = "long"
        elif len(row) < self._width and sum(any(map(str.isdigit, cell)) for cell in row) > 1:
            fault = "cut" if last and self._faults.get("short", (0, 0))[1] < 3 else "short"
        if fault and not row[0].startswith("$RT_"):  # WinCC's markers are ragged by design
            self._faults.setdefault(fault, [line, 0])[1] += 1
        kept = [] if fault in ("long", "cut") else row[: self._width]
        return kept + [""] * (self._width - len(kept))
