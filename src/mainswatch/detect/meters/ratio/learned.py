"""What `ratio` knows of a fleet, and how it judges each day."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from mainswatch.detect.meters.days import day_starts, local_days
from mainswatch.detect.meters.ratio.invariant import Ratios, Scale, daily_ratios
from mainswatch.detect.meters.ratio.tiers import Tiers
from mainswatch.detect.protocol import Learned
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import DAY
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import AlarmRules, Scores, SparseScores
from mainswatch.evidence.wording import number

RULES = AlarmRules(bridge=DAY + DAY // 2, floor=0.25, threshold=1.0)
"""One quiet day, of whatever length, does not end an incident. Scores are in units of the method's own limits."""
_NO_DAYS = Ratios(np.empty(0, np.int64), np.empty(0))
_NO_BLAME = SparseScores(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
_UNJUDGED = "Some days were not judged: the ratio needs readings from enough meters for most of a day."
_MEANINGS = {
    "additive": "added (additive)",
    "deductive": "hidden (deductive)",
    "camouflage": "moved between meters (camouflage)",
}


@dataclass(frozen=True, eq=False)
class RatioMemory:
    """The days of the last frame, and the `Scale.sums` of the rows of the day that has not ended."""

    recent: Ratios
    times: Times
    sums: Floats
    zone: str | None = None


@dataclass(frozen=True, eq=False)
class RatioState(Learned[Fleet, RatioMemory]):
    assets: tuple[str, ...]
    row_step: int
    scale: Scale
    quorum: int
    tiers: Tiers
    tier: int
    raised_by: tuple[str, ...]
    """The styles of attack that raised the ratio when they were planted in the history."""
    lowered_by: tuple[str, ...]
    step: int = DAY
    rules: AlarmRules = RULES

    def __post_init__(self) -> None:
        if self.quorum < 1 or self.row_step < 1 or not {*self.raised_by, *self.lowered_by} <= _MEANINGS.keys():
            raise ValueError("the state of the ratio is not valid")

    def start(self) -> RatioMemory:
        return RatioMemory(_NO_DAYS, np.empty(0, np.int64), np.empty((0, 3)))

    def verify(self, memory: RatioMemory) -> None:
        days, times = memory.recent.days, memory.times
        whole_numbers = all(array.ndim == 1 and array.dtype.kind == "i" for array in (days, times))
        if not whole_numbers or memory.recent.values.shape != days.shape or memory.sums.shape != (len(times), 3):
            raise ValueError("the remembered ratios do not fit together")

    def score(self, chunk: Fleet, memory: RatioMemory) -> tuple[Scores, RatioMemory]:
        times = np.concatenate([memory.times, chunk.times])
        sums = np.concatenate([memory.sums, self.scale.sums(chunk.values)])
        return self.advance(RatioMemory(memory.recent, times, sums, chunk.zone), chunk.end)

    def finish(self, memory: RatioMemory) -> Scores | None:
        return self.advance(memory, int(memory.times[-1]) + 2 * DAY)[0] if len(memory.times) else None

    def advance(self, memory: RatioMemory, now: int) -> tuple[Scores, RatioMemory]:
        """Judge the days in `memory` that have ended by `now`."""
        zone, old = memory.zone, memory.recent
        days = local_days(memory.times, zone)
        ended = days < local_days(np.array([now]), zone)
        new = daily_ratios(memory.times[ended], memory.sums[ended], self.row_step, zone, self.quorum)
        ratios = Ratios(np.concatenate([old.days, new.days]), np.concatenate([old.values, new.values]))
        fresh, starts = slice(len(old), None), day_starts(ratios.days, zone)
        scores = Scores(
            times=starts[fresh],
            total=self.tiers.scores(ratios, self.tier)[fresh],
            assets=self.assets,
            by_asset=_NO_BLAME,
            why=lambda window, asset: Reason("the ratio blames no meter"),
            describe=partial(self._describe, ratios, len(old)),
            onset=starts[self._onsets(ratios)][fresh],
            curves=self._curves(new, self.tiers.ruc(ratios)[fresh]),
            warnings=(_UNJUDGED,) if len(np.unique(days[ended])) > len(new) else (),
        )
        recent = ratios.take(slice(-self.tiers.frame, None))
        return scores, RatioMemory(recent, memory.times[~ended], memory.sums[~ended], zone)

    def _suspect_days(self, ratios: Ratios, rising: bool, day: int) -> Ints:
        """The places of the days, in the frame that ends at place `day`, that left the margin this way."""
        first = int(np.searchsorted(ratios.days, ratios.days[day] - self._frame, side="right"))
        excess = self.tiers.excess(ratios.take(slice(first, day + 1)))
        return first + np.flatnonzero(excess > 0 if rising else excess < 0)

    @property
    def _frame(self) -> int:
        return self.tiers.frame if self.tier == 2 else 1

    def _signed(self, ratios: Ratios) -> Floats:
        return self.tiers.ruc(ratios) if self.tier == 2 else ratios.values - self.tiers.margin.centre(ratios.days)

    def _onsets(self, ratios: Ratios) -> Ints:
        onsets, signed = np.arange(len(ratios)), self._signed(ratios)
        for day in np.flatnonzero(signed).tolist():
            onsets[day] = self._suspect_days(ratios, signed[day] > 0, day).min(initial=day)
        return onsets

    def _describe(self, ratios: Ratios, offset: int, window: int) -> Reason:
        day, tiers = offset + window, self.tiers
        rising = bool(self._signed(ratios)[day] > 0)
        suspect = self._suspect_days(ratios, rising, day)
        worst = max(suspect.tolist() or [day], key=lambda place: abs(tiers.excess(ratios)[place]))
        ratio, centre = float(ratios.values[worst]), float(tiers.margin.centre(ratios.days)[worst])
        low, high = centre - tiers.epsilon * tiers.margin.spread, centre + tiers.epsilon * tiers.margin.spread
        moved, side, edge = ("rose", "above", high) if rising else ("fell", "below", low)
        text = f"The fleet's ratio of harmonic to arithmetic mean {moved} to {number(ratio, edge)}"
        if len(suspect):
            text += f", {side} its safe margin of {number(edge, ratio)}"
            text += f", and was outside it on {len(suspect)} of {self._frame} days" if self._frame > 1 else ""
        text += f": the meters read {'more' if rising else 'less'} alike than usual"
        if styles := self.raised_by if rising else self.lowered_by:
            text += f". In this fleet that suggests use being {', or '.join(_MEANINGS[style] for style in styles)}"
        details = {
            "ratio": round(ratio, 6),
            "safe_margin": [round(low, 6), round(high, 6)],
            "suspect_days": len(suspect),
            "suggests": list(styles),
        }
        return Reason(text, f"ratio {moved}", details)

    def _curves(self, ratios: Ratios, ruc: Floats) -> Mapping[str, Mapping[str, Floats]]:
        tiers = self.tiers
        centre, reach = tiers.margin.centre(ratios.days), tiers.epsilon * tiers.margin.spread
        upper, lower = np.full(len(ruc), tiers.upper), np.full(len(ruc), tiers.lower)
        return {
            "Tier 1: the daily ratio and its safe margin": {
                "ratio": ratios.values,
                "upper margin": centre + reach,
                "lower margin": centre - reach,
            },
            "Tier 2: the residual under the curve": {"RUC": ruc, "upper limit": upper, "lower limit": lower},
        }
