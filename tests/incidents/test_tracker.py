from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mainswatch.detect.protocol import Learned
from mainswatch.evidence.clock import HOUR, to_nanos
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import AlarmRules, Scores
from mainswatch.incidents.tracker import Tracker


@dataclass(frozen=True)
class Echo(Learned):
    """Its scores are the rows that it is given."""

    rules: AlarmRules
    assets = ("A", "B", "C")
    step = HOUR

    def start(self):
        return 0

    def score(self, chunk, memory):
        rows = np.array(chunk, dtype=float).reshape(-1, 3)
        times = (memory + np.arange(len(rows))) * HOUR

        def why(row, column):
            return Reason(f"hour {memory + row}")

        return Scores(times, rows.sum(axis=1), self.assets, rows, why, onset=times - 3 * HOUR), memory + len(rows)


def track(rows, cuts=(), **rules):
    learned = Echo(AlarmRules(HOUR, **rules))
    tracker, memory, incidents = Tracker(learned, "echo", 4), 0, []
    for first, end in pairwise([0, *sorted(cuts), None]):
        scores, memory = learned.score(rows[first:end], memory)
        incidents += tracker.feed(scores, None)
    return incidents + tracker.close(None)


QUIET = (0, 0, 0)
ROWS = [*[QUIET] * 4, (5, 0, 0), QUIET, (1, 19, 0), (6, 0, 0.1), QUIET, QUIET, (0, 0, 5), (4, 0, 0)]


def test_a_short_lull_is_bridged_and_a_longer_one_is_not():
    spans = [(i.start.hour, i.raised.hour, i.end.hour, i.severity) for i in track(ROWS)]
    assert spans == [(1, 4, 8, "high"), (8, 10, 11, "low")]


def test_assets_are_ranked_by_their_blame_and_explained_at_their_worst():
    def named(**rules):
        return [(asset.name, asset.share, asset.why) for asset in track(ROWS, **rules)[0].assets]

    assert named() == [("B", 0.611, "hour 6"), ("A", 0.386, "hour 7")]
    assert named(naming="peak") == [("B", 0.95, "hour 6"), ("A", 0.05, "hour 6")]
    assert [name for name, *_ in named(naming="latest")] == ["A", "C"]


def test_a_main_suspect_that_alarms_again_continues_its_incident_and_another_asset_does_not():
    rows = [(5, 0, 0), *[QUIET] * 5, (5, 0, 0), *[QUIET] * 5, (0, 5, 0)]
    found = track(rows, recurrence=6 * HOUR, separate_after=HOUR)
    assert [(i.raised.hour, i.end.hour, i.assets[0].name) for i in found] == [(0, 7, "A"), (12, 13, "B")]
    assert len(track(rows, recurrence=4 * HOUR, separate_after=HOUR)) == 3


def test_a_late_alarm_on_another_asset_is_its_own_incident_unless_the_first_is_spreading():
    def named(*rows):
        return [[asset.name for asset in incident.assets] for incident in track(rows, separate_after=2 * HOUR)]

    assert named((9, 0, 0), (9, 5, 0), (9, 0, 0)) == [["A", "B"]]
    assert named(*[(9, 0, 0)] * 4, (9, 5, 0), (9, 0, 0)) == [["B"], ["A"]]
    assert named(*[(9, 0, 0)] * 4, (9, 1, 0), (9, 0, 0)) == [["A"]], "blame that would not alarm goes with the lead"


def test_early_blame_outranks_later_and_louder_blame():
    rows = [(6, 0, 0), (6, 0, 0), *[(0, 8, 0)] * 3]
    assert [track(rows, onset_half_life=life)[0].assets[0].name for life in (None, HOUR)] == ["B", "A"]


@given(
    st.lists(st.tuples(*[st.sampled_from([0, 0, 0, 1, 2, 5, 7])] * 3), max_size=60),
    st.lists(st.integers(0, 60), max_size=12),
    st.sampled_from([0, 4 * HOUR]),
)
def test_cuts_change_nothing_where_incidents_overlap(rows, cuts, recurrence):
    rules = {"recurrence": recurrence, "separate_after": 2 * HOUR, "onset_half_life": HOUR}
    whole = track(rows, **rules)
    assert track(rows, cuts, **rules) == whole
    covered = {hour for i in whole for hour in range(*(to_nanos(t, None) // HOUR for t in (i.raised, i.end)))}
    assert covered >= {hour for hour, row in enumerate(rows) if sum(row) > 4}


@given(
    st.lists(st.tuples(*[st.sampled_from([0, 0, 0, 1, 2, 5])] * 3), max_size=40),
    st.lists(st.integers(0, 40), max_size=8),
    st.sampled_from(["summed", "peak", "latest"]),
)
def test_cuts_change_nothing(rows, cuts, naming):
    assert track(rows, cuts, naming=naming) == track(rows, naming=naming)
