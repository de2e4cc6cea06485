"""What each bulk meter supplied in a day, beside what its group reported in the same hours."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.groups import Groups

MOST_UNHEARD = 0.4
"""A day is not judged if more of the group's use than this falls in its meters' gaps."""
STEADIER = 0.8
"""Gaps are taken to hide no use if the losses then change by less than this share as much from day to day."""


@dataclass(frozen=True, eq=False)
class DailySupply:
    """Use is that of a mean hour, among the hours in which the group's bulk meters were heard."""

    supplied: Floats
    """For each of `supplied_groups`, as is `reported`. It is NaN if they were heard for under half of the day."""
    reported: Floats
    unheard: Floats
    """Groupings by meters: the share of the group's supply that fell in the meter's gaps."""

    @classmethod
    def of(cls, values: Floats, hours: float, groups: Groups) -> Self:
        """From one day's rows, each of so many `hours`."""
        members, count = values[:, : groups.membership.shape[1]], len(groups.labels)
        supplied = np.zeros((len(values), count + 1))  # the last column stands for no group
        np.add.at(supplied.T, groups.bulk[:, 1], values[:, groups.bulk[:, 0]].T)
        heard, silent = np.isfinite(supplied), ~np.isfinite(members)
        supplied[~heard] = 0
        shares = np.abs(supplied) / np.maximum(np.abs(supplied).sum(axis=0), 1e-30)
        reported, unheard = np.zeros(count), np.zeros(groups.membership.shape, np.float32)
        for row, gaps in enumerate(silent):
            reported += groups.sums(np.where(gaps, 0, members[row])) * heard[row, :count]
            unheard[:, gaps] += shares[row, groups.membership[:, gaps]]
        numbers = supplied_groups(groups)
        covered = hours * heard.sum(axis=0)[numbers]
        covered = np.where(covered >= 12, covered, np.nan)
        return cls(supplied.sum(axis=0)[numbers] / covered, reported[numbers] / covered, unheard)

    @property
    def nbytes(self) -> int:
        return self.supplied.nbytes + self.reported.nbytes + self.unheard.nbytes

    def losses(self, expected: Floats, groups: Groups, estimated: Bools | bool) -> Floats:
        """The logarithm of the supply over the use, or NaN. Where `estimated`, gaps count with their expected use."""
        in_gaps = groups.sums(np.nan_to_num(expected[: self.unheard.shape[1]]) * self.unheard)[supplied_groups(groups)]
        judged = (self.supplied > 0) & (in_gaps <= MOST_UNHEARD * (self.reported + in_gaps))
        taken = np.maximum(self.reported + in_gaps * estimated, self.supplied / 100)
        return np.asarray(np.log(np.divide(self.supplied, taken, out=np.full(len(taken), np.nan), where=judged)))


def supplied_groups(groups: Groups) -> Ints:
    return np.unique(groups.bulk[:, 1])


def gaps_hide_use(supplies: Iterable[DailySupply], usual: Floats, groups: Groups) -> Bools:
    """For each of `supplied_groups`. They hide none where a late reading catches up, or only idle meters are silent."""
    changes = np.zeros((2, len(supplied_groups(groups))))
    days = (np.stack([supply.losses(usual, groups, estimated) for estimated in (False, True)]) for supply in supplies)
    for before, after in pairwise(days):
        changes += np.nan_to_num(np.abs(after - before))
    return np.asarray(changes[0] >= STEADIER * changes[1])
