"""The tables and keys of SITE.toml. docs/site.md describes each."""

from collections.abc import Callable
from dataclasses import fields
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mainswatch.detect.protocol import Duration
from mainswatch.evidence.base import KINDS, Kind
from mainswatch.evidence.clock import parse_moment, to_nanos, zone_info
from mainswatch.limits.budget import Budget
from mainswatch.read.options import ReadOptions

_OWN_KEYS = ("kind", "since", "until", "timezone", "points")
TABLE_KINDS: dict[str, Kind] = {**{kind: kind for kind in KINDS}, "wire": "process"}
"""The kind of evidence in each table of a zone. `wire` is the plant as its captures show it."""
TAG_KEYS = ("ignore", "safe_ranges")
READ_KEYS = tuple(field.name for field in fields(ReadOptions) if field.name not in _OWN_KEYS)


def _passing(check: Callable[[str], object]) -> AfterValidator:
    def checked(text: str) -> str:
        check(text)
        return text

    return AfterValidator(checked)


def _moment(value: object) -> datetime:
    return parse_moment(value if isinstance(value, date) else str(value))


def _with_unit(text: str) -> str:
    if text.strip()[-1].isdigit():
        raise ValueError(f'{text} has no unit. Write it like "30m" or "6h"')
    return text


def _reading(options: dict[str, Any]) -> dict[str, Any]:
    for key in options:
        if key not in READ_KEYS:
            raise ValueError(f"there is no reading option {key!r}. The options are: {', '.join(READ_KEYS)}")
    ReadOptions(**options)
    return options


Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
Texts = Annotated[tuple[Text, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Time = Annotated[datetime, BeforeValidator(_moment)]
ZoneName = Annotated[str, _passing(zone_info)]
BudgetText = Annotated[str, _passing(Budget.parse)]


class TomlTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class KindTable(TomlTable):
    """`[zones.ZONE.KIND]`."""

    normal: Texts = ()
    new: Texts = ()
    source: Text | None = None
    model: Text | None = None
    detector: Text | None = None
    settings: dict[str, Any] = {}
    false_alarms: BudgetText | None = None
    explain: Literal["fusion"] | None = None
    timezone: ZoneName | None = None
    normal_from: Time | None = None
    normal_until: Time | None = None
    new_from: Time | None = None
    new_until: Time | None = None
    exclude: Texts = ()
    truth: Text | None = None
    groups: Text | None = None
    ignore: Texts = ()
    safe_ranges: dict[str, Any] = {}
    points: Text | None = None
    read: Annotated[dict[str, str | int | list[str]], AfterValidator(_reading)] = {}

    @property
    def detector_settings(self) -> dict[str, Any]:
        """`settings`, with those that have keys of their own."""
        return self.settings | {key: getattr(self, key) for key in TAG_KEYS if getattr(self, key)}

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.model is None and not self.normal:
            raise ValueError(
                'there is nothing to learn from. Give normal = "FILE", or model = "FILE" for a ready model'
            )
        learning = (
            "normal",
            "detector",
            "settings",
            "normal_from",
            "normal_until",
            "exclude",
            "truth",
            "groups",
            *TAG_KEYS,
        )
        if self.model is not None and (given := [key for key in learning if key in self.model_fields_set]):
            raise ValueError(
                f"a ready model is used as it is, so {given[0]} would do nothing. Leave out one of the two"
            )
        return self


class AssetTable(TomlTable):
    """`[assets.NAME]` and `[zones.ZONE.assets.NAME]`."""

    name: Text | None = None
    unit: Text | None = None
    group: Text | None = None
    controls: Texts = ()
    map_id: Text | None = None


class ZoneTable(TomlTable):
    """`[zones.ZONE]`."""

    process: KindTable | None = None
    meters: KindTable | None = None
    network: KindTable | None = None
    wire: KindTable | None = None
    assets: dict[str, AssetTable] = {}

    def tables(self) -> dict[str, KindTable]:
        return {key: table for key in TABLE_KINDS if (table := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _has_evidence(self) -> Self:
        if not self.tables():
            raise ValueError("this zone has no evidence. Give it a table called process, meters, network or wire")
        return self


class MaintenanceTable(TomlTable):
    """`[[maintenance]]`."""

    start: Time
    end: Time
    note: str = ""
    zones: Texts = ()
    assets: Texts = ()

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if to_nanos(self.end, "UTC") <= to_nanos(self.start, "UTC"):
            raise ValueError("its end is exclusive, and must come after its start")
        return self


class SiteTable(TomlTable):
    """The whole file."""

    name: Text | None = None
    timezone: ZoneName | None = None
    false_alarms: BudgetText | None = None
    join_within: Annotated[Duration, AfterValidator(_with_unit)] = "6h"
    models: Text = "models"
    store: Text = "store"
    map: Text | None = None
    zones: Annotated[dict[str, ZoneTable], Field(min_length=1)]
    assets: dict[str, AssetTable] = {}
    maintenance: tuple[MaintenanceTable, ...] = ()
