"""The small lists that a user writes by hand: a CSV with a few known columns, in any order."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.evidence.wording import listed
from mainswatch.files import PathLike
from mainswatch.read.archives import InputFile, find_files, is_zip, rereadable
from mainswatch.read.diagnostics import Diagnostics
from mainswatch.read.text.cells import plain_name, tidy
from mainswatch.read.text.decoding import Lines
from mainswatch.read.text.dialect import SEPARATORS, split_rows

ListRow = tuple[int, dict[str, str]]
"""A line number, and the cells by what they are."""


def read_list(path: PathLike, what: str, names: Mapping[str, Sequence[str]], needed: Collection[str]) -> list[ListRow]:
    """`what` is for messages: `an attack list`. `names` has the plain names that each column may have."""
    label, columns = str(path), f"the columns {listed(list(needed), len(needed))}"
    lines = _lines(path, what, columns)
    for separator in SEPARATORS:
        for number, header in enumerate(split_rows(lines[:50], separator), start=1):
            found = [plain_name(cell) for cell in header]
            places = {
                key: found.index(name) for key, known in names.items() for name in reversed(known) if name in found
            }
            if places.keys() >= set(needed):
                rows = enumerate(split_rows(lines[number:], separator), start=number + 1)
                filled = ((line, row) for line, row in rows if any(tidy(cell).strip("`") for cell in row))
                return [
                    (line, {key: tidy("".join(row[at : at + 1])) for key, at in places.items()}) for line, row in filled
                ]
    raise InputError(f"{label}: this is not {what}. It needs a header with {columns}.")


def read_rows(path: PathLike, what: str, columns: str) -> list[tuple[int, list[str]]]:
    """For a list whose columns have names of the user's own: the header and each row, with their line numbers.

    The header is the first line that fills as many cells as any of the next ones.
    """
    lines = _lines(path, what, columns)

    def filled(separator: str, some: list[str]) -> list[tuple[int, list[str]]]:
        rows = ((line, [tidy(cell) for cell in row]) for line, row in enumerate(split_rows(some, separator), start=1))
        return [(line, row) for line, row in rows if any(cell.strip("`") for cell in row)]

    separator = max(SEPARATORS, key=lambda mark: sum(len(row) > 1 for _, row in filled(mark, lines[:50])))
    rows = filled(separator, lines)
    widths = [sum(map(bool, row)) for _, row in rows[:50]]
    if max(widths, default=0) < 2 or len(rows := rows[widths.index(max(widths)) :]) < 2:
        raise InputError(f"{path}: this is not {what}. It needs a header and rows, with {columns}.")
    return rows


def _lines(path: PathLike, what: str, columns: str) -> list[str]:
    label = str(path)
    if Path(path).is_dir():
        raise InputError(f"{label}: this is a folder. Name {what}: a CSV with {columns}.")
    file = InputFile.of(rereadable(find_files([Path(path)])[0]), label)
    if is_zip(head := file.head(2000)):
        raise InputError(f"{label}: {what} must be text. Save it as CSV.")
    lines = b"".join(Lines(head, label, None, diagnostics := Diagnostics()).all(file.blocks())).decode().split("\n")
    if any(not guess.value.startswith(("cp1252", "utf-")) for guess in diagnostics.guesses):
        raise InputError(f"{label}: its encoding is not clear. Save it as UTF-8.")
    return lines
