"""Broken checks in an operator's words: what was read, what was expected, and from what."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations.fast.attribution import RowScores
from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.fast.rules import ALWAYS
from mainswatch.detect.process.relations.fast.scales import SCATTER
from mainswatch.detect.process.relations.frame import UNSEEN, Frame
from mainswatch.detect.process.relations.replay import ReplayMatches
from mainswatch.detect.process.relations.tags import MOVING
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.clock import describe_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import CONTROL_PATTERN, OUTAGE_PATTERN, Reason, Suspect
from mainswatch.evidence.wording import listed, number


@dataclass(frozen=True, eq=False)
class _EvidenceNotes:
    """For each blamed cell of a frame, as `row * tags + tag`: the check that speaks against it, and what it saw."""

    cell: Ints
    check: Ints
    off: Floats
    average: Floats
    time_scale: Ints
    held: Floats
    state: Ints
    case: Ints


class RuleReasons:
    """Sentences on broken rules, flatlines and replays in one chunk."""

    def __init__(self, checks: Checks, chunk: Signals) -> None:
        self._names, self._checks, self._chunk = chunk.names, checks, chunk

    def flatline(self, tag: int, value: float, state: int, held: float) -> Reason:
        longest = float(self._checks.rules.longest[tag, state])
        now, before = (describe_duration(rows * self._chunk.step) for rows in (held, longest))
        frozen = state == MOVING and not self._checks.tags.discrete[tag]
        usual = "it changes at every reading" if longest == 1 else f"it never stood for more than {before}"
        text = f"stayed at {self.shown(tag, value)} for {now}, but normally {usual}"
        return Reason(text, "frozen value" if frozen else "stuck state", {"observed": float(value)})

    def replay(self, tag: int, row: int, matches: ReplayMatches) -> Reason:
        count, earlier = matches.changes[tag, row], int(matches.distance[tag, row]) * self._chunk.step
        text = f"repeated {count} of its own readings from {describe_duration(earlier)} earlier, digit for digit"
        return Reason(text, "replay", {"observed": float(self._chunk.values[row, tag])})

    def range(self, tag: int, value: float, unseen: bool) -> Reason:
        if unseen:
            states = [self.shown(tag, level) for level in self._checks.tags.levels[tag] if np.isfinite(level)]
            text = f"{self.reading(tag, value)}, but it had only ever been {listed(states, 8)}"
            return Reason(text, "unseen state", {"observed": float(value)})
        text = f"{self.reading(tag, value)}, but it had always {self._allowed(tag, tag, 0, value)}"
        return Reason(text, "out of range", {"observed": float(value)})

    def bound(self, tag: int, bound: int, values: Floats, case: int) -> Reason:
        subject, switch = int(self._checks.rules.subject[bound]), int(self._checks.rules.switch[bound])
        rules, state = self._checks.rules, self._state(switch, case)
        changed = case % 2 and (rules.low[bound, case], rules.high[bound, case]) != (
            rules.low[bound, case - 1],
            rules.high[bound, case - 1],
        )
        condition = f"turned {state}" if changed else f"was {state}"
        reading, allowed = self.reading(subject, values[subject]), self._allowed(subject, bound, case, values[subject])
        if tag == subject:
            text, other = (
                f"{reading} when {self._names[switch]} {condition}; at such times it had always {allowed}",
                switch,
            )
        else:
            text, other = (
                f"{condition} when {self._names[subject]} {reading}, which at such times had always {allowed}",
                subject,
            )
        return Reason(text, CONTROL_PATTERN, {"observed": float(values[tag]), "related": [self._names[other]]})

    def control(self, tag: int, control: int, values: Floats, case: int) -> Reason:
        controls = self._checks.controls
        switch, driver = int(controls.switch[control]), int(controls.driver[control])
        low = case // 2 != controls.states[control, 0]
        bound = controls.bound[control, 2 * low + case % 2] * (-1 if low else 1)
        did = f"{'turned' if case % 2 else 'stayed'} {self._state(switch, case)}"
        reading, side = number(values[driver], bound), "above" if low else "below"
        never = f"{side} {number(bound, values[driver])}"
        if tag == switch:
            text, other = f"{did} when {self._names[driver]} read {reading}; it had never done so {never}", driver
        else:
            text, other = f"read {reading} when {self._names[switch]} {did}, which it had never done {never}", switch
        return Reason(text, CONTROL_PATTERN, {"observed": float(values[tag]), "related": [self._names[other]]})

    def _state(self, switch: int, case: int) -> str:
        level = self._checks.tags.levels[switch, case // 2]
        return self.shown(switch, level) if np.isfinite(level) else "active"

    def _allowed(self, tag: int, bound: int, case: int, value: float) -> str:
        low, high = (part[bound, case] for part in (self._checks.rules.low, self._checks.rules.high))
        if low == high:
            return f"been {self.shown(tag, low)}"
        return f"been between {number(low, value)} and {number(high, value)}"

    def reading(self, tag: int, value: float) -> str:
        return f"{'was' if self._checks.tags.discrete[tag] else 'read'} {self.shown(tag, value)}"

    def shown(self, tag: int, value: float) -> str:
        return self._chunk.states.get(asset_key(self._names[tag]), {}).get(value) or number(value)


class CheckExplainer:
    """Keeps what it takes to explain the blame in one chunk."""

    def __init__(self, checks: Checks, chunk: Signals, matches: ReplayMatches) -> None:
        self._names, self._checks, self._chunk, self._matches = chunk.names, checks, chunk, matches
        self._rules = RuleReasons(checks, chunk)
        self._firsts: list[int] = []
        self._notes: list[_EvidenceNotes] = []

    def note(self, first: int, frame: Frame, measured: Floats, result: RowScores, hot: Ints) -> None:
        """Take down the rows `hot` of a frame that begins at row `first`."""
        places, tags = np.nonzero(result.blame[hot])
        rows = hot[places]
        blamed = rows, tags
        check = result.check[blamed]
        switch = self._checks.switches[check]
        seen = (
            measured[rows, check],
            result.average[blamed],
            result.time_scale[blamed],
            frame.held[blamed],
            frame.states[blamed],
            frame.cases[rows, switch],
        )
        self._firsts.append(first)
        self._notes.append(_EvidenceNotes((first + rows) * len(self._names) + tags, check, *seen))

    def why(self, row: int, tag: int) -> Reason:
        notes = self._notes[bisect_right(self._firsts, row) - 1]
        place = np.searchsorted(notes.cell, row * len(self._names) + tag)
        check, values = int(notes.check[place]), self._chunk.values[row]
        bound = check - len(self._checks.equations)
        if bound < 0:
            return self._equation(
                tag,
                check,
                values,
                float(notes.off[place]),
                float(notes.average[place]),
                notes.time_scale[place] == SCATTER,
            )
        if check >= self._checks.first_control:
            return self._rules.control(tag, check - self._checks.first_control, values, int(notes.case[place]))
        if check >= self._checks.first_replay:
            return self._rules.replay(tag, row, self._matches)
        if check >= self._checks.first_flatline:
            return self._rules.flatline(tag, values[tag], int(notes.state[place]), float(notes.held[place]))
        if self._checks.rules.switch[bound] == ALWAYS:
            return self._rules.range(tag, values[tag], notes.state[place] == UNSEEN)
        return self._rules.bound(tag, bound, values, int(notes.case[place]))

    def _equation(self, tag: int, equation: int, values: Floats, off: float, average: float, erratic: bool) -> Reason:
        target = int(self._checks.equations.target[equation])
        observed, scale = float(values[target]), float(self._checks.tags.scale[target])
        expected = observed - off * scale
        read, implied = number(observed, expected), number(expected, observed)
        lately = ""  # where this one reading proves little, the evidence is an average
        if erratic and abs(off) < average:
            lately = f", and has lately been off by {number(average * scale)} either way"
        elif not erratic and off * average < average**2 / 2:
            lately = f", and has lately read {number(abs(average) * scale)} too {'high' if average > 0 else 'low'}"
        effects = self._checks.effects(equation)
        strongest = sorted(effects, key=lambda other: -np.abs(effects[other]).sum())
        others = [self._names[other] for other in strongest if other not in (tag, target)]
        if tag != target:
            company = f" with {listed(others, 2)}" if others else ""
            text = f"{self._rules.reading(tag, values[tag])}, which{company} puts {self._names[target]} at {implied}"
            details = {"observed": float(values[tag]), "related": [self._names[target]]}
            return Reason(f"{text}, but that read {read}{lately}", "broken relation", details)
        details = {"observed": observed, "expected": expected, "related": others}
        sources = [*(["its last reading"] if tag in effects else []), *others]
        if self._checks.equations.uses_clock(equation, len(self._names)):
            sources.append("the time of day")
        if not sources:
            return Reason(f"read {read} where it usually reads about {implied}{lately}", "unusual level", details)
        verb = "implies" if len(sources) == 1 else "imply"
        return Reason(
            f"read {read}, but {listed(sources, 3)} {verb} {implied}{lately.replace(', and', '; it')}",
            "broken relation",
            details,
        )


def headline(suspects: Sequence[Suspect]) -> Reason:
    """An incident in one line, from its prime suspect."""
    prime = suspects[0]
    if prime.pattern == OUTAGE_PATTERN:
        return Reason(
            f"Data outage: {prime.details['stopped']:,} tags stopped at once, so they were not judged", prime.pattern
        )
    related = listed(prime.details.get("related", ())[:2])
    what = {
        "broken relation": f"stopped following {related or 'its usual course'}",
        CONTROL_PATTERN: f"broke its rule with {related}",
        "frozen value": "froze",
        "replay": "is a replay of earlier readings",
        "stuck state": "stayed in one state too long",
        "unseen state": "took a value never seen before",
        "out of range": "left its normal range",
        "unsafe value": "left its safe range",
        "step change": "jumped to another level and stayed there",
        "drift": "drifted away from its level in the history",
    }.get(prime.pattern or "", "moved away from its usual level")
    return Reason(f"{prime.name} {what}", prime.pattern)
