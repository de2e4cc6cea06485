"""Planted meter attacks, judged against what the same data raises without them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.assess.metrics import Naming
from mainswatch.assess.planted.meters import PlantedFleet, Tampering, plant
from mainswatch.detect.meters.days import day_starts, local_days
from mainswatch.evidence.arrays import Bools, Floats, Times
from mainswatch.evidence.clock import DAY, HOUR, to_nanos
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.scores import Trace
from mainswatch.model.scanner import Scanner, Step
from mainswatch.model.state import ModelState

WARM_UP = 28 * DAY
"""How long a detector is left in peace with data that does not follow its history; at most a quarter of the data."""
LONE_ALARM_DAYS = 364.0


@dataclass(frozen=True, eq=False)
class Trial:
    """One attack as the detector saw it. The arrays have a value for each window that ended within the attack."""

    trace: Trace
    delays: Floats
    """Days from the start of the attack to the end of the window, which is when its alarm can be known."""
    lost: Floats
    """Use hidden by then, or for an additive attack, use invented."""
    lost_in_all: float
    naming_f1: float
    """How well the incident that found the attack had named its meters when the attack ended. 0 if none did."""


@dataclass(frozen=True)
class MeterOutcome:
    """What one attack came to. A missed attack has no delay, and loses all that it took."""

    delay_days: float | None
    lost: float
    naming_f1: float


@dataclass(frozen=True)
class FalseAlarms:
    """The incidents that `days` of clean data raised, each by its time, and how many of those days were in alarm."""

    raised: Times
    days: float
    alarmed_days: float

    @property
    def mean_interval(self) -> float | None:
        """Days between false alarms as Oluyomi et al. count them: the whole time over n."""
        return self.days / len(self.raised) if len(self.raised) else None

    @property
    def mean_gap(self) -> float:
        """As Bhattacharjee et al. count them: the gaps over n - 1, and 364 where there is no gap."""
        return float(np.diff(self.raised).mean()) / DAY if len(self.raised) > 1 else LONE_ALARM_DAYS


def count_false_alarms(alarmed: Times, windows: int, step: int, bridge: int) -> FalseAlarms:
    """From the start of each alarmed window, out of `windows` that were judged."""
    first = np.append(True, np.diff(alarmed) > step + bridge)[: len(alarmed)]
    return FalseAlarms(alarmed[first], windows * step / DAY, len(alarmed) * step / DAY)


def earned(times: Times, alarmed: Bools, clean: Times, reach: int) -> Bools:
    """Which alarms are the attack's own: those with no alarm of the `clean` data within `reach` on either side."""
    alone: Bools = np.searchsorted(clean, times - reach) == np.searchsorted(clean, times + reach, side="right")
    return alarmed & alone


class MeterTrials:
    """A model, a clean fleet, and `runs` stretches of `length` spread evenly over it for attacks to go in.

    The clean fleet is scanned once. Each attack goes on from where that scan stood when the attack began.
    Data before `since` only warms the detector up.
    """

    def __init__(
        self,
        model_state: ModelState,
        fleet: Fleet,
        length: int,
        runs: int = 20,
        seed: int = 0,
        false_alarms: str | None = None,
        since: int | None = None,
    ) -> None:
        self.fleet, self.length, self.seed = fleet, length, seed
        self.threshold = model_state.threshold(false_alarms)
        self._step, self._bridge = model_state.learned.step, model_state.learned.rules.bridge
        follows = fleet.start >= model_state.origin.end
        warm_up = 0 if follows else min(WARM_UP, (fleet.end - fleet.start) // 4)
        self.starts = _spread(fleet, fleet.start + warm_up if since is None else since, length, runs)
        self._scanners: dict[int, Scanner] = {}
        clean = _trace(self._scan_clean(Scanner(model_state, false_alarms)))
        first = 0 if since is None else np.searchsorted(clean.times, since)
        self.clean = Trace(clean.times[first:], clean.total[first:])

    def false_alarms(self, threshold: float | None = None) -> FalseAlarms:
        return count_false_alarms(self._clean_alarms(threshold), len(self.clean.times), self._step, self._bridge)

    def run(self, tampering: Tampering) -> list[Trial]:
        """Plant `tampering` in each stretch in turn. Pulses begin at any hour of their cycle."""
        rng = np.random.default_rng(self.seed)
        seeds, phases = rng.integers(2**32, size=len(self.starts)), rng.random(len(self.starts))
        cycle = min(2 * (tampering.pulse or 0), DAY) // HOUR
        trials = []
        for midnight, seed, phase in zip(self.starts.tolist(), seeds.tolist(), phases.tolist(), strict=True):
            stretch = self.fleet.between(midnight, self._end(midnight))
            start = min(midnight + int(phase * cycle) * HOUR, int(_reporting(stretch)[-1]))
            trials.append(self._scan_attack(plant(stretch, tampering, start, stretch.end, seed), midnight, start))
        return trials

    def outcome(self, trial: Trial, threshold: float | None = None) -> MeterOutcome:
        """What `trial` comes to at the model's threshold, or at another. Naming is known only at the model's."""
        hits = np.flatnonzero(self._earned(trial.trace, threshold))
        if not len(hits):
            return MeterOutcome(None, trial.lost_in_all, 0.0)
        return MeterOutcome(float(trial.delays[hits[0]]), float(trial.lost[hits[0]]), trial.naming_f1)

    def outcomes(self, tampering: Tampering) -> list[MeterOutcome]:
        return [self.outcome(trial) for trial in self.run(tampering)]

    def _clean_alarms(self, threshold: float | None) -> Times:
        return self.clean.times[self.clean.total > (self.threshold if threshold is None else threshold)]

    def _earned(self, trace: Trace, threshold: float | None) -> Bools:
        alarmed = trace.total > (self.threshold if threshold is None else threshold)
        return earned(trace.times, alarmed, self._clean_alarms(threshold), self._step + self._bridge)

    def _end(self, midnight: int) -> int:
        """Whole days end at midnight, also where the clocks change."""
        days, rest = divmod(self.length, DAY)
        return int(day_starts(local_days(np.array([midnight]), self.fleet.zone) + days, self.fleet.zone)[0]) + rest

    def _scan_clean(self, scanner: Scanner) -> Iterator[Step]:
        since = self.fleet.start
        for start in np.unique(self.starts).tolist():
            yield scanner.feed(self.fleet.between(since, start))
            self._scanners[start], since = scanner.fork(), start
        yield scanner.feed(self.fleet.between(since, self.fleet.end))
        yield scanner.finish()

    def _scan_attack(self, planted: PlantedFleet, midnight: int, start: int) -> Trial:
        scanner = self._scanners[midnight].fork()
        steps = [scanner.feed(planted.fleet), scanner.finish()]
        whole = _trace(steps)
        during = (whole.times >= midnight) & (whole.times + self._step > start)
        trace = Trace(whole.times[during], whole.total[during])
        ends = trace.times + self._step
        change = planted.change if (planted.signs > 0).all() else -planted.change
        lost = np.append(0, np.cumsum(np.maximum(change, 0).sum(axis=1, dtype=np.float64)))
        hits = trace.times[self._earned(trace, None)]
        incidents = [incident for step in steps for incident in step.closed]
        naming = _naming_f1(incidents, int(hits[0]), planted) if len(hits) else 0.0
        return Trial(trace, (ends - start) / DAY, lost[np.searchsorted(planted.times, ends)], float(lost[-1]), naming)


def share_found(outcomes: Sequence[MeterOutcome], within_days: float = np.inf) -> float:
    """The share of attacks found in time. An hour's grace covers a change of the clocks."""
    delays = [outcome.delay_days for outcome in outcomes]
    return sum(delay is not None and delay <= within_days + HOUR / DAY for delay in delays) / len(delays)


def median_delay(outcomes: Sequence[MeterOutcome]) -> float | None:
    """In days, of the attacks that were found."""
    delays = [outcome.delay_days for outcome in outcomes if outcome.delay_days is not None]
    return float(np.median(delays)) if delays else None


def mean_lost(outcomes: Sequence[MeterOutcome]) -> float:
    return float(np.mean([outcome.lost for outcome in outcomes]))


def undetected_impact(outcomes: Sequence[MeterOutcome], margin: float, meters: int, days: float) -> float:
    """Iu of Oluyomi et al. at a price of one: margin * meters * days to detection / 24. A miss counts all `days`."""
    return margin * meters * float(np.mean([outcome.delay_days or days for outcome in outcomes])) / 24


def mean_naming_f1(outcomes: Sequence[MeterOutcome]) -> float | None:
    """Of the attacks that were found."""
    scores = [outcome.naming_f1 for outcome in outcomes if outcome.delay_days is not None]
    return float(np.mean(scores)) if scores else None


def _reporting(fleet: Fleet) -> Times:
    times: Times = fleet.times[~np.isnan(fleet.values).all(axis=1)]
    return times


def _spread(fleet: Fleet, since: int, length: int, runs: int) -> Times:
    """Midnights of days with readings, from which an attack of `length` fits in the data. Maybe none."""
    midnights = day_starts(np.unique(local_days(_reporting(fleet), fleet.zone)), fleet.zone)
    midnights = midnights[(midnights >= since) & (midnights + length <= fleet.end + HOUR)]
    return midnights.take(np.linspace(0, len(midnights) - 1, runs if len(midnights) else 0).round().astype(np.intp))


def _trace(steps: Iterable[Step]) -> Trace:
    times: list[Times] = [np.empty(0, np.int64)]
    totals: list[Floats] = [np.empty(0)]
    for step in steps:
        if step.scores:
            times.append(step.scores.times)
            totals.append(step.scores.total)
    return Trace(np.concatenate(times), np.concatenate(totals))


def _naming_f1(incidents: Sequence[Incident], hit: int, planted: PlantedFleet) -> float:
    finder = next(incident for incident in incidents if to_nanos(incident.end, planted.fleet.zone) > hit)
    return Naming.of([asset.name for asset in finder.assets], planted.attack.assets).f1
