"""What the columns of a table mean."""

from dataclasses import dataclass

from mainswatch.evidence.base import Kind
from mainswatch.evidence.recording import ColumnRole
from mainswatch.read.times.clock import Timing

FILE_NAME = "file name"
"""`--asset-column` takes this, and the name of a detail above the header, as it takes a column."""
CHANNEL = "\x1f"
"""Between a meter's name and one of its channels."""


@dataclass(frozen=True)
class Form:
    """What must be known of a table, or of a format that is none, to put its readings on a step."""

    name: str
    kind: Kind
    wide: bool = False
    """Whether each row has every asset."""
    values: str | None = None
    """What the values are, as for `--values`, where the file says."""
    hint: str | None = None
    """What a meter column's name suggests they are, for when they are too few to tell."""
    stamps: str | None = None
    """Which end of an interval is timed, where the file says."""
    guessed: bool = True
    """False for a format that says itself what each reading is. Rows that replace each other are then meant to."""
    familiar: bool = False
    """Whether the model's history had the same columns."""


@dataclass(frozen=True)
class Group:
    """Columns of values that share a time. Most tables have one group; PI DataLink has one for each tag."""

    timing: Timing
    values: tuple[int, ...]
    names: tuple[str, ...]
    """The asset of each column. Beside asset columns, what to add to the name that those give."""
    shift: int = 0
    """To add to the time, where a row is a day and each column a part of it."""
    units: tuple[str | None, ...] = ()
    """Of each column of a meter table."""


@dataclass(frozen=True)
class Quality:
    """A column that says which readings can be trusted."""

    column: int
    good: tuple[float, ...]
    """The codes that mean good. Words speak for themselves."""
    only: int | None = None
    """The one column of values that it is about."""
    letters: str = ""
    """The single letters that mean bad."""
    commonest: bool = False
    """Whether the first good code is merely the commonest."""


@dataclass(frozen=True)
class TableLayout:
    form: Form
    groups: tuple[Group, ...]
    assets: tuple[int, ...] = ()
    """The columns that together name each row's asset. A wide table has none."""
    either: bool = False
    """Whether the value is in just one of a group's columns, by its type."""
    qualities: tuple[Quality, ...] = ()
    channels: tuple[int, ...] = ()
    channel: str = ""
    """What a detail above the header says of all the rows, such as `Export`."""
    unit_column: int | None = None
    quantity: str | None = None
    """The one to read, where the unit column shows each meter's use in several, such as volume and energy."""
    label: int | None = None
    where: tuple[tuple[int, str], ...] = ()
    """Only rows with this text in this column are read."""
    idle: frozenset[int] = frozenset()
    """Columns of values that have been empty or the same so far. Each is an asset only once it changes."""
    unused: tuple[int, ...] = ()
    """Ignored columns that further rows may show to matter: they were empty, or may name assets."""
    named_by: tuple[str, ...] = ()
    """The columns and details that name the assets, as `--asset-column` takes them."""
    roles: tuple[ColumnRole, ...] = ()
