"""What the three kinds of evidence have in common."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import ClassVar, Literal, Protocol, Self

Kind = Literal["process", "meters", "network"]
KINDS: tuple[Kind, ...] = ("process", "meters", "network")


class Evidence(Protocol):
    """Everything observed from `start` up to `end`. A long recording is a series of these, called chunks."""

    kind: ClassVar[Kind]

    @property
    def start(self) -> int: ...

    @property
    def end(self) -> int:
        """Exclusive. No later chunk holds anything before it."""

    @property
    def zone(self) -> str | None:
        """The time zone, or None for times that came without one."""

    def __len__(self) -> int:
        """Rows or packets."""

    def between(self, since: int, until: int) -> Self:
        """The part from `since` up to `until`."""

    def without(self, since: int, until: int) -> Self:
        """All but the part from `since` up to `until`, which becomes unobserved time."""

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        """One or more successive chunks as one."""


def asset_key(name: str) -> str:
    """Names match whatever their case and padding, and however their accents are composed."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def matches(pattern: str, name: str) -> bool:
    """Whether `pattern` is this asset's name. Only `*` is special, as tags often hold brackets and dots."""
    return _compiled(pattern).fullmatch(asset_key(name)) is not None


@lru_cache(maxsize=4096)
def _compiled(pattern: str) -> re.Pattern[str]:
    first, *rest = map(re.escape, asset_key(pattern).split("*"))
    # The groups are atomic, so that many stars cannot make a match slow.
    return re.compile(first + "".join([*(f"(?>.*?{part})" for part in rest[:-1]), *(f".*{p}" for p in rest[-1:])]))
