"""What the engineer knows of a plant's tags: which to ignore, and the range that is safe for each."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.base import asset_key, matches
from mainswatch.evidence.wording import listed

Bounds = tuple[float | None, float | None]


def _as_names(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_ranges(value: Any) -> Any:
    """Takes a mapping, or texts such as `Cl=0.1:0.5`. An end may be left out, or be infinite."""
    if isinstance(value, str | list | tuple):
        pairs = [str(text).rpartition("=") for text in _as_names(value)]
        if not all(name.strip() for name, _, _ in pairs):
            raise ValueError("write a safe range as TAG=LOW:HIGH, such as Cl=0.1:0.5")
        value = {name: ends for name, _, ends in pairs}
    return {name: _as_bounds(name, ends) for name, ends in value.items()} if isinstance(value, Mapping) else value


def _as_bounds(name: str, ends: Any) -> Bounds:
    try:
        low, high = (
            None if end in (None, "") else float(end) for end in (ends.split(":") if isinstance(ends, str) else ends)
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"the safe range of {name} must be two numbers, as in 0.1:0.5, or one, as in 0.1: or :0.5"
        ) from None
    return None if low == -math.inf else low, None if high == math.inf else high


def _ordered(ranges: dict[str, Bounds]) -> dict[str, Bounds]:
    for name, (low, high) in ranges.items():
        if (low is None and high is None) or (low is not None and high is not None and low > high):
            raise ValueError(f"the safe range of {name} needs an end, and its low end must come first")
    return ranges


TagNames = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
SafeRanges = Annotated[dict[str, Bounds], BeforeValidator(_as_ranges), AfterValidator(_ordered)]


def chosen_tags(patterns: Iterable[str], names: tuple[str, ...], purpose: str) -> Bools:
    """The tags that the patterns match. A pattern that matches none is refused, as a misspelt one would do nothing."""
    chosen = np.zeros(len(names), bool)
    for pattern in patterns:
        if not any(found := [matches(pattern, name) for name in names]):
            spellings = {asset_key(name): name for name in names}
            near = [spellings[key] for key in get_close_matches(asset_key(pattern), spellings, 1)]
            hint = f"Did you mean {near[0]}?" if near else f"The tags are {listed(names)}."
            raise InputError(f"There is no tag called {pattern!r} {purpose}. {hint}")
        chosen |= found
    return chosen


def safe_bounds(ranges: Mapping[str, Bounds], names: tuple[str, ...]) -> Floats:
    """Low and high by tags, NaN where there is none. A tag that several patterns match must keep within them all."""
    bounds = np.full((2, len(names)), np.nan)
    for pattern, ends in ranges.items():
        tags, (low, high) = chosen_tags([pattern], names, "to give a safe range"), np.array(ends, float)
        bounds[:, tags] = np.fmax(bounds[0, tags], low), np.fmin(bounds[1, tags], high)
    return bounds
