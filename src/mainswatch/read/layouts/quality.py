"""The columns that say which readings can be trusted."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from statistics import fmean

from mainswatch.read.layouts.layout import Quality
from mainswatch.read.tables.table import Column
from mainswatch.read.text.cells import numbers_in
from mainswatch.read.text.words import is_mode, is_quality

OPC_GOOD = tuple(map(float, range(192, 220)))

_QUALITY = "quality|qualität|qualit[éeà]|calidad|qualidade|kwaliteit|kvalitet"
_NAME = re.compile(
    f"(data|opc|read|reading|value)?({_QUALITY})(code|flag|method|id)?"
    "|(validation|value|read|data)?status(code)?|validity|valid|(is)?good|flag|qc?|qcflag|estado|statut|güte|laatu|stato"
)
_INVERTED = re.compile("(is)?(questionable|bad)")
_SURE_AFFIX = re.compile(f"(data|opc)?({_QUALITY})(code|flag)?|qual|qc|qcflag|qf|cd|validity|valid")
_STATUS_AFFIX = re.compile("status(code)?|state|stat|sts|q|flags?|symbol|estado|statut|stato")
_VALUE_SUFFIX = re.compile("(value|valor|valeur|valore|wert|waarde)$")
_AFFIX = f"{_SURE_AFFIX.pattern}|{_STATUS_AFFIX.pattern}"
_SUFFIXED, _PREFIXED = re.compile(f"(?:{_AFFIX})$"), re.compile("quality|status|flag|sts")
_DESCRIPTION = re.compile("qaqc|grade(code)?|approval(level)?|qualifiers?|symbol.*|interpolation(type)?|datatype")
_CLEARLY_COMMONEST = 0.6
_MOST_CODES = 12
_BAD_LETTERS = "DESUB*"
"""Where good is blank: disabled, error, stale, uninitialised and bad, as Rockwell's logs have them."""


def quality(column: Column, only: int | None = None, letters: bool = True) -> Quality:
    """Systems disagree on the code for good, so it is OPC's if that occurs, and else the commonest.

    `letters` is false for meters, whose `E` and `S` are estimates.
    """
    codes, blank = column.numbers, 2 * len(column.filled) <= len(column.cells)
    if _INVERTED.fullmatch(column.plain):
        return Quality(column.place, (0.0,), only)
    if "opc" in column.plain or 192 in codes:
        return Quality(column.place, OPC_GOOD, only)
    if re.search("good$|valid(ity)?$", column.plain):
        return Quality(column.place, (1.0, *OPC_GOOD), only)
    codes = codes or [float(cell.lower() not in ("n", "no", "false")) for cell in column.filled] or [1.0]
    good = (Counter(codes).most_common(1)[0][0], *OPC_GOOD)
    return Quality(column.place, good, only, _BAD_LETTERS if blank and letters else "", commonest=True)


def judges_a_reading(column: Column) -> bool:
    """Whether it is the quality of the one reading in its row."""
    return judges_a_row(column) or bool(_NAME.fullmatch(column.plain) and _has_codes(column))


def judges_a_row(column: Column) -> bool:
    """Whether it is the quality of all the tags in its row. Among tags, `Status` may well be one of them."""
    if column.sort == "text" and all(map(is_quality, column.distinct)):
        return True
    named = _NAME.fullmatch(column.plain) and (192 in column.numbers or any(map(is_quality, column.distinct)))
    return bool(named or _INVERTED.fullmatch(column.plain))


def describes_a_reading(column: Column) -> bool:
    """Such as a hydrologist's grade of it, whose codes say nothing that could be known here."""
    return bool(_DESCRIPTION.fullmatch(column.plain)) and _has_codes(column)


def is_unclear(column: Column, found: Quality) -> bool:
    """Whether the code that was taken for good is not common enough to be sure of."""
    codes = column.numbers
    return found.commonest and len(codes) >= 20 and codes.count(found.good[0]) < _CLEARLY_COMMONEST * len(codes)


def _has_codes(column: Column) -> bool:
    return column.sort != "number" or (column.whole and len(column.distinct) <= _MOST_CODES)


def paired(columns: Sequence[Column], named: Sequence[Column] = ()) -> list[tuple[Column, Column]]:
    """Each column such as `Level.Quality` with the `Level` that it judges. The user has `named` some as quality.

    One such as `Pump status` may be a tag, so it must also behave as quality does, and every tag must have its like.
    """
    verdicts = {column for column in columns if column.sort == "text" and all(map(is_quality, column.distinct))}
    if len(verdicts) > 1 and not any(_split(column.name)[1] for column in verdicts):
        return [
            (column, before) for before, column in pairwise(columns) if column in verdicts and before.sort != "text"
        ]
    pairs, given = list(_named_pairs(columns)), set(named)
    sure = [(judge, judged) for judge, judged in pairs if judge in given or _is_sure(judge, judged)]
    doubtful = set(pairs) - set(sure)
    everywhere = doubtful and len(pairs) >= sum(c.sort == "number" and not _split(c.name)[1] for c in columns)
    return pairs if everywhere and all(_reads_as_quality(*pair) for pair in doubtful) else sure


def _named_pairs(columns: Sequence[Column]) -> Iterator[tuple[Column, Column]]:
    coded = [(before, c) for before, c in pairwise([None, *columns]) if c and _split(c.name)[1] and _has_codes(c)]
    by_name = {_VALUE_SUFFIX.sub("", _squeezed(column.name)): column for column in columns if coded and column.name}
    for before, column in coded:
        stem, affix = _split(column.name)
        judged = by_name.get(stem) or by_name.get(column.plain.removesuffix(affix))
        repeated = not stem and sum(_split(other.name) == (stem, affix) for _, other in coded[:50]) > 1
        if before and (repeated or (not judged and stem and before.plain == stem)):
            judged = before
        if judged and judged is not column and judged.sort != "text":
            yield column, judged


def _is_sure(judge: Column, judged: Column) -> bool:
    """By its name, its words, OPC's code, or a code other than on and off under which the value is a placeholder."""
    if _SURE_AFFIX.fullmatch(_split(judge.name)[1]) or 192 in judge.numbers or any(map(is_quality, judge.distinct)):
        return True
    placeholders = {cell for cell, code in zip(judged.cells, judge.cells, strict=True) if code != "0"}
    return (
        "0" in judge.distinct and 1 not in judge.numbers and len(placeholders) == 1 and _reads_as_quality(judge, judged)
    )


@lru_cache(maxsize=4096)
def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]+", "", name[:200].casefold())


@lru_cache(maxsize=4096)
def _split(title: str) -> tuple[str, str]:
    """What a name is about, and its word for quality, if it has one."""
    name = _squeezed(title)
    if _STATUS_AFFIX.fullmatch(bare := name.rstrip("0123456789")):  # such as Sts_00
        return "", bare
    if found := _SUFFIXED.search(name):
        return name[: found.start()], found[0]
    return (name[found.end() :], found[0]) if (found := _PREFIXED.match(name)) else (name, "")


def _reads_as_quality(status: Column, judged: Column) -> bool:
    """A pump's status is 1, or a word, while its flow varies. A reading's status is 0, 192 or blank then."""
    if status.sort != "number":
        return not any(map(is_mode, status.distinct))
    usual = Counter(status.cells).most_common(1)[0][0]
    sides = [
        numbers_in(cell for cell, code in zip(judged.cells, status.cells, strict=True) if (code == usual) == same)
        for same in (True, False)
    ]
    if numbers_in([usual]) not in ([], [0], [192]) or len(set(sides[0])) < 2:
        return False
    return (
        set(status.numbers) != {0, 1}
        or not sides[1]
        or abs(fmean(sides[1])) < 1.5 * abs(fmean(sides[0]))
        or min(sides[1]) <= -999
    )
