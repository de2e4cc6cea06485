"""Which meters belong together: on one concentrator, feeder, district or firmware."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.wording import counted, listed

NONE = -1
"""The group of a meter that is in none."""
LEAST_MEMBERS = 5
"""A smaller group is not judged as a group."""


@dataclass(frozen=True)
class GroupList:
    """A user's list, as it was read."""

    label: str
    groupings: tuple[str, ...]
    members: Mapping[str, tuple[str, ...]]
    """For each meter, its group under each grouping, or an empty text."""
    bulk: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The same for the meters that measure all that a group takes."""


@dataclass(frozen=True, eq=False)
class Groups:
    """Such a list, for the meters of one model."""

    labels: tuple[str, ...]
    """Such as `feeder F3`."""
    membership: Ints
    """Groupings by meters: the place of each meter's group in `labels`."""
    bulk: Ints
    """A row for each bulk meter and each group that it supplies: their places."""

    def __post_init__(self) -> None:
        shaped = self.membership.ndim == self.bulk.ndim == 2 and self.bulk.shape[1] == 2
        if not shaped or not ((self.membership >= NONE) & (self.membership < len(self.labels))).all():
            raise ValueError("the groups do not fit together")
        if not ((self.bulk >= 0) & (self.bulk < (self.membership.shape[1], len(self.labels)))).all():
            raise ValueError("the bulk meters do not fit the groups")

    @classmethod
    def of(cls, listing: GroupList, meters: Sequence[str]) -> Self:
        columns, places = {asset_key(name): column for column, name in enumerate(meters)}, dict[str, int]()
        membership = np.full((len(listing.groupings), len(meters)), NONE, np.int32)

        def known(rows: Mapping[str, tuple[str, ...]]) -> list[tuple[int, int, str]]:
            found = sorted((columns[asset_key(name)], own) for name, own in rows.items() if asset_key(name) in columns)
            return [(m, way, f"{listing.groupings[way]} {g}") for m, own in found for way, g in enumerate(own) if g]

        for meter, grouping, label in known(listing.members):
            membership[grouping, meter] = places.setdefault(label, len(places))
        if not places:
            raise InputError(
                f"{listing.label}: it gives a group for none of the history's meters, such as {listed(meters, 2)}. "
                "Its first column must name them as the readings do."
            )
        bulk = [(meter, places[label]) for meter, _, label in known(listing.bulk) if label in places]
        return cls(tuple(places), membership, np.array(bulk, np.int32).reshape(-1, 2))

    def members(self, group: int, meters: int | None = None) -> Bools:
        """Of a fleet of so many `meters`. Those that the model did not know are in no group."""
        own = np.any(self.membership == group, axis=0)
        return np.pad(own, (0, (meters or len(own)) - len(own)))

    def sums(self, values: Floats | Bools) -> Floats:
        """Of each group's members. `values` has one for each meter, or a row of them for each grouping."""
        weights = np.broadcast_to(values[..., : self.membership.shape[1]], self.membership.shape)
        rows, count = zip(self._bins, weights, strict=True), len(self.labels) + 1
        return np.asarray(sum(np.bincount(bins, own, count) for bins, own in rows))[1:]

    @cached_property
    def sizes(self) -> Ints:
        return self.sums(np.ones(self.membership.shape[1])).astype(np.int64)

    @cached_property
    def _bins(self) -> Ints:
        return self.membership.astype(np.intp) + 1


def group_warnings(listing: GroupList, meters: Sequence[str], groups: Groups) -> list[str]:
    listed_keys, known = (
        {asset_key(name): name for name in (*listing.members, *listing.bulk)},
        set(map(asset_key, meters)),
    )
    found = {
        "has no readings of": ([name for key, name in listed_keys.items() if key not in known], "listed meter"),
        "gives no group for": ([name for name in meters if asset_key(name) not in listed_keys], "meter"),
    }
    subjects = ("The history", listing.label)
    warnings = [
        f"{subject} {verb} {counted(len(names), noun)}: {listed(names, 3)}."
        for subject, (verb, (names, noun)) in zip(subjects, found.items(), strict=True)
        if names
    ]
    if small := [label for label, size in zip(groups.labels, groups.sizes, strict=True) if size < LEAST_MEMBERS]:
        warnings.append(
            f"{counted(len(small), 'group has', 'groups have')} fewer than {LEAST_MEMBERS} meters, which is too few to "
            f"compare with the rest: {listed(small, 3)}."
        )
    return warnings
