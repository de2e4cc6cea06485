"""The smallest attacks that would be caught within a week, on the fleet and on each group."""

import numpy as np

from mainswatch.detect.meters.profiles import grouped, shift
from mainswatch.detect.meters.profiles.balance import LEAST_TAUGHT
from mainswatch.detect.meters.profiles.digest import AT_FLOOR, OCTAVE, UNKNOWN
from mainswatch.detect.meters.profiles.features import LEVEL, SILENCE
from mainswatch.detect.meters.profiles.scoring import FleetState
from mainswatch.detect.meters.profiles.supply import supplied_groups
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.coverage import FLEET, FleetGuard
from mainswatch.evidence.groups import LEAST_MEMBERS, Groups

SAFETY, GROUP_SAFETY = 1.5, 2.5
"""An attack is stated at this many times the size whose expected score just reaches the threshold.

A group's is larger, as its baselines begin to learn a cut while its drift is still building up.
"""
DRIFT_VARIANCE = 0.3
"""That of one honest meter's drift."""
LARGEST_SHARE, LARGEST_CUT = 0.5, 0.8
"""Nothing larger is stated."""


def fleet_guards(state: FleetState, groups: Groups | None, base_load: bool, threshold: float) -> tuple[FleetGuard, ...]:
    baseline = state.baseline
    days = np.mean([day.codes[LEVEL] != UNKNOWN for day in baseline.days], axis=0)
    usable = (baseline.taught[LEVEL] >= shift.WINDOW) & (days * shift.WINDOW >= shift.LEAST_DAYS)
    known, share = usable[baseline.panel], np.inf
    if known.sum() >= shift.FEWEST_METERS:
        halved = -np.log(2) / shift.standard_errors(baseline, known, shift.WINDOW, base_load)
        share = SAFETY * threshold / max(shift.score_of(halved), 1e-9)
    whole = FleetGuard(FLEET, baseline.meters, halved=float(np.ceil(100 * share)) / 100)
    if share > LARGEST_SHARE:
        whole = FleetGuard(FLEET, baseline.meters, unguarded="too few of its meters are in steady use")
    if groups is None:
        return (whole,)
    response = groups.sums(shift.CODES * days * usable / baseline.scale[LEVEL]) / np.maximum(groups.sizes, 1)
    cuts = np.minimum(_by_comparison(state, groups, response, threshold), _by_balance(state, groups, threshold))
    return whole, *(
        FleetGuard(label, int(size), cut=float(np.ceil(100 * cut)) / 100)
        if cut <= LARGEST_CUT
        else FleetGuard(label, int(size), unguarded="too few meters in steady use, in it or outside it")
        for label, size, cut in zip(groups.labels, groups.sizes, cuts.tolist(), strict=True)
    )


def _by_comparison(state: FleetState, groups: Groups, response: Floats, threshold: float) -> Floats:
    """`response` is a group's drift for readings that are e times smaller."""
    inside, outside = groups.sizes, state.baseline.meters - groups.sizes
    variance = DRIFT_VARIANCE * (1 / np.maximum(inside, 1) + 1 / np.maximum(outside, 1))
    shape = (len(grouped.COMPARED), len(inside))
    habits = np.zeros(shape) if state.group_habits is None else state.group_habits
    scores = grouped.group_scores(response * np.ones(shape), variance, habits)[grouped.COMPARED.index(LEVEL)]
    cuts = -np.expm1(-GROUP_SAFETY * threshold / np.maximum(scores, 1e-9))
    return np.where(np.minimum(inside, outside) >= LEAST_MEMBERS, cuts, 1.0)


def _by_balance(state: FleetState, groups: Groups, threshold: float) -> Floats:
    cuts = np.ones(len(groups.labels))
    if balances := state.balances:
        numbers, silence = supplied_groups(groups), (state.baseline.mean[SILENCE] - AT_FLOOR) / (2 * OCTAVE)
        gaps = (groups.sums(silence.clip(0, 1)) / np.maximum(groups.sizes, 1))[numbers] * balances.estimated
        own = -np.expm1(-SAFETY * threshold * balances.errors[-1]) / np.maximum(1 - gaps, 0.01)  # no cut shows in a gap
        cuts[numbers] = np.where(balances.taught >= LEAST_TAUGHT, own, 1)
    return cuts
