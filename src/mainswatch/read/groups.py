"""Lists of groups: a column of meters, then one for each way to group them."""

from mainswatch.errors import InputError
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.groups import GroupList
from mainswatch.files import PathLike
from mainswatch.read.diagnostics import quoted
from mainswatch.read.text.cells import plain_name
from mainswatch.read.text.lists import read_rows

MOST_GROUPINGS = 8
_BULK = ("bulk", "bulkmeter")
_YES, _NO = ("yes", "y", "true", "1", "x", "bulk"), ("", "no", "n", "false", "0")
_NO_GROUP = ("", "n/a", "#n/a", "nan", "null", "-")


def read_groups(path: PathLike) -> GroupList:
    (_, header), *rows = read_rows(path, "a list of groups", "a column of meters, then one for each grouping")
    bulk_at = next((at for at, name in enumerate(header) if at and plain_name(name) in _BULK), None)
    places = [at for at, name in enumerate(header) if at not in (0, bulk_at) and name]
    if not 1 <= len({plain_name(header[at]) or header[at] for at in places}) == len(places) <= MOST_GROUPINGS:
        raise InputError(f"{path}: after the meters, it needs 1 to {MOST_GROUPINGS} columns, each with its own name.")
    spellings: dict[tuple[int, str], str] = {}
    found: dict[str, tuple[int, str, bool, tuple[str, ...]]] = {}
    for line, cells in rows:
        meter, *_ = cells = [*cells, *[""] * len(header)]
        flag = "" if bulk_at is None else cells[bulk_at].casefold()
        if not meter:
            raise InputError(f"{path}, line {line:,}: the first column names no meter. Fill it in, or remove the line.")
        if flag not in (*_YES, *_NO):
            raise InputError(
                f"{path}, line {line:,}: {quoted(flag)} does not say if this is a bulk meter. Write yes or no."
            )
        groups = tuple(
            "" if (key := cells[at].casefold()) in _NO_GROUP else spellings.setdefault((at, key), cells[at])
            for at in places
        )
        earlier, _, *known = found.setdefault(asset_key(meter), (line, meter, flag in _YES, groups))
        if known != [flag in _YES, groups]:
            raise InputError(f"{path}, lines {earlier:,} and {line:,}: {quoted(meter)} is listed twice. Keep one line.")
    members, bulk = ({meter: own for _, meter, is_bulk, own in found.values() if is_bulk == kind} for kind in (0, 1))
    return GroupList(str(path), tuple(header[at] for at in places), members, bulk)
