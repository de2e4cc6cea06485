"""What the files of one recording share."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from mainswatch.errors import InputError
from mainswatch.evidence.recording import ColumnRole, Conventions
from mainswatch.evidence.wording import counted, listed
from mainswatch.read.diagnostics import MOST_OF_A_KIND, Diagnostics
from mainswatch.read.expectation import Expectation
from mainswatch.read.layouts.layout import Form
from mainswatch.read.options import LIST_OPTIONS, ReadOptions
from mainswatch.read.readings.assets import AssetIndex
from mainswatch.read.readings.labels import Labels
from mainswatch.read.readings.timeline import Timeline
from mainswatch.read.text.cells import name_key, plain_name
from mainswatch.read.units import conversion, is_unit

T = TypeVar("T")

_REMEMBERED = (
    *LIST_OPTIONS,
    "kind",
    "step",
    "separator",
    "decimal",
    "header_line",
    "layout",
    "unit",
    "values",
    "stamps",
    "duplicates",
)
"""The options that describe one kind of export. They hold again for a table with the same columns."""
_MOST_NAMES = 500


@dataclass
class TableFacts:
    """What the tables so far have shown of themselves."""

    forms: dict[Form, str] = field(default_factory=dict)
    """One of each sort, and the first file that has it."""
    roles: dict[tuple[str, ...], tuple[ColumnRole, ...]] = field(default_factory=dict)
    """For each of the first few headers, by its plain names."""
    settled: dict[str, str] = field(default_factory=dict)
    """For a model to remember, by the name of the option."""
    flags: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The options that would give the first table the layout that was guessed for it."""
    named_by: tuple[str, ...] = ()
    """What names the assets of the first table."""
    unused: dict[str, list[str]] = field(default_factory=dict)
    """For each ignored column or detail that might name assets: its first cell, and any other."""
    ids: set[str] = field(default_factory=set)
    """Those of them that can be taken to, without asking."""

    def absorb(self, later: "TableFacts") -> None:
        """All but its forms, which have to be admitted."""
        if not self.roles:
            self.flags, self.named_by = later.flags, later.named_by
        for header, roles in later.roles.items():
            self.note_header(header, roles)
        for name, cells in later.unused.items():
            self.note_cells(name, cells)
        self.settled, self.ids = later.settled | self.settled, self.ids | later.ids

    def note_header(self, header: tuple[str, ...], roles: tuple[ColumnRole, ...]) -> None:
        if len(self.roles) < MOST_OF_A_KIND:
            self.roles.setdefault(header[:_MOST_NAMES], roles)

    def varied(self) -> list[str]:
        return [name for name, cells in self.unused.items() if len(cells) > 1 and name not in self.named_by]

    def note_cells(self, name: str, cells: list[str]) -> bool:
        """Whether the column has varied."""
        self.unused[name] = list(dict.fromkeys([*self.unused.get(name, ()), *cells]))[:2]
        return len(self.unused[name]) > 1


@dataclass
class ReadContext:
    options: ReadOptions
    expected: Expectation | None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    labels: Labels = field(default_factory=Labels)
    findings: TableFacts = field(default_factory=TableFacts)
    counted_rows: int = 0
    """Rows so far that had no time of their own."""
    established: bool = False
    """Whether a watch has caught up with readable data. From then on, nobody is there to mend a bad row."""

    def __post_init__(self) -> None:
        self.assets = AssetIndex(self.expected)
        self.timeline = Timeline(self.options.timezone, self.expected.zone if self.expected else None)
        self._conventions = (self.expected and self.expected.conventions) or Conventions((), {}, {}, {})
        flags = {name: texts if name in LIST_OPTIONS else texts[0] for name, texts in self._conventions.flags.items()}
        overruled = {"value_column", "sum_column"} if self.options.value_column or self.options.sum_column else set()
        unsaid: dict[str, Any] = {
            n: flags[n] for n in _REMEMBERED if n in flags.keys() - overruled and getattr(self.options, n) in (None, ())
        }
        self._familiar = replace(self.options, **unsaid)

    def options_for(self, familiar: bool) -> ReadOptions:
        """For an export like the history's, with the options that were given when learning."""
        return self._familiar if familiar else self.options

    def is_familiar(self, header: Sequence[str]) -> bool:
        return self.expected is not None and self.expected.is_familiar(header)

    def find_header(
        self, sniff: Callable[[ReadOptions], T], names: Callable[[T], Sequence[str]]
    ) -> tuple[T, ReadOptions]:
        """What `sniff` finds with the history's options if that is the history's header, and else without them."""
        plain = (self.options.separator, self.options.header_line) == (
            self._familiar.separator,
            self._familiar.header_line,
        )
        with suppress(*([] if plain else [InputError])):
            found = sniff(self._familiar)
            if (familiar := self.is_familiar([plain_name(name) for name in names(found)[:_MOST_NAMES]])) or plain:
                return found, self.options_for(familiar)
        return sniff(self.options), self.options

    def usual(self, option: str) -> str | None:
        """What was settled for the history."""
        return self._conventions.guesses.get(option)

    def conventions(self) -> Conventions:
        given = {name: value for name in _REMEMBERED if (value := getattr(self.options, name)) not in (None, ())}
        flags = self.findings.flags | {
            name: value if name in LIST_OPTIONS else (str(value),) for name, value in given.items()
        }
        if self.options.step_nanos:
            flags["step"] = (f"{self.options.step_nanos / 1e9:.9f}",)
        units = {
            name_key(self.assets.names[self.assets.owners[series]]): unit for series, unit in self.assets.units.items()
        }
        return Conventions(next(iter(self.findings.roles), ()), flags, dict(self.findings.settled), units)

    @property
    def form(self) -> Form | None:
        """The one by which the readings are put on a step."""
        return max(self.findings.forms, key=lambda form: not form.wide, default=None)

    def admit(self, form: Form, label: str) -> None:
        """Refuse a table that does not go with the model, or with the tables before it."""
        if self.expected:
            self.expected.check_kind(form.kind, label)
        first, other = next(iter(self.findings.forms.items()), (form, ""))
        if form.kind != first.kind:
            raise InputError(
                f"{label}: this looks like {form.kind} data, but {other} like {first.kind} data. "
                "Read each kind by itself, or give --kind."
            )
        ends = [own.stamps or "start" for own in (form, first)]
        if ends[0] != ends[1] and not self.options_for(form.familiar).stamps:
            raise InputError(
                f"{label}: its times mark the {ends[0]} of each interval, but those of {other} the {ends[1]}. "
                "Read each by itself, or give --stamps."
            )
        if all((known.name, known.wide) != (form.name, form.wide) for known in self.findings.forms):
            self.findings.forms[form] = label

    def idle_columns(self) -> dict[str, str]:
        """Those that never showed themselves to be assets, and why."""
        names = self.assets.series_names()
        return {
            names[series]: "empty" if value is None else "the same in every row"
            for series, value in self.assets.idle.items()
        }

    def warnings(self, diagnostics: Diagnostics, cleaned: Mapping[str, Mapping[str, int]] | None = None) -> list[str]:
        noun = "meter" if self.form and self.form.kind == "meters" else "tag"
        found = diagnostics.warnings(cleaned or diagnostics.cleaned(self.assets.series_names()), noun)
        if empty := [name for name, why in self.idle_columns().items() if why == "empty"]:
            found.append(
                f"Left out for having no reading at all: {counted(len(empty), 'column')} ({listed(empty, 3)})."
            )
        return found

    def refuse(self, message: str) -> None:
        """Raise InputError, or only warn if a watch is established."""
        if not self.established:
            raise InputError(message)
        self.diagnostics.warn("refused", message)

    def fleet_factor(self, unit: str | None, label: str) -> float:
        """What turns readings in `unit` into the fleet's unit, which is the first one that it meets."""
        own = self.assets.unit = self.assets.unit or unit
        if (factor := conversion(unit, own)) is None:
            raise InputError(
                f"{label}: it has readings in {unit}, but others are in {own}. Read each fleet by itself, or choose "
                "with --where COLUMN=TEXT or --value-column."
            )
        return factor

    def tag_factor(self, series: int, unit: str, label: str) -> float:
        """What turns a tag's reading into the unit that it had in the history, or else at first. NaN if nothing
        does."""
        if series < 0 or not is_unit(unit):
            return 1.0
        name = self.assets.names[self.assets.owners[series]]
        own = self.assets.units.setdefault(series, self._conventions.units.get(name_key(name), unit))
        if (factor := conversion(unit, own)) is None:
            self.refuse(
                f"{label}: {name!r} is in {own} and then in {unit}. If those are different tags, add the column that "
                "tells them apart with --asset-column; if not, export it in one unit."
            )
        return float("nan") if factor is None else factor
