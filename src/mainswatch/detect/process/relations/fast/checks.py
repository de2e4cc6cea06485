"""Equations and rules together, and which tags each of them rests on."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from mainswatch.detect.process.relations import causes
from mainswatch.detect.process.relations.fast.controls import Controls
from mainswatch.detect.process.relations.fast.equations import Equations
from mainswatch.detect.process.relations.fast.rules import ALWAYS, Rules
from mainswatch.detect.process.relations.frame import DECIMALS, Frame, LastRow, frame_of
from mainswatch.detect.process.relations.tags import Tags
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.grid import Signals
from mainswatch.kernels import kernel
from mainswatch.threads import ahead

ROWS_AT_ONCE = 2000
"""Few enough to stay in the processor's cache, and no power of two, which would thrash it when transposing."""
FRAMES_AHEAD = 4
PROOF = 1.5
"""The claim of a check that, once broken, shows its tag to be false whatever the others say."""
_DISOBEYING = 1.4
"""The claim of a broken control on its switch. Its driver is to blame only if other checks say that it is false."""
_SWITCH_EFFECT = 3.0
_REPLAY_SIZE = 8.0
"""How many standard deviations it counts as when a repeat is twice as long as any before."""


class CheckLinks(NamedTuple):
    """Tag `t` takes part in the checks `check[edges[t] : edges[t + 1]]`."""

    edges: Ints
    check: Ints
    most: Floats
    """How far an error of one standard deviation in the tag can move the check. Zero where its size does not tell."""
    least: Floats
    """How far it must move it."""
    claim: Floats
    """How much of a broken check falls to the tag: most where the check is about it."""
    equations: int
    """How many of the checks are equations."""
    control_switches: Ints
    """The switch of each control. The controls are the last checks."""


@dataclass(frozen=True, eq=False)
class Checks:
    """Checks are numbered: equations, bounds, each tag's flatline check, each tag's replay check, and controls."""

    RENAMED: ClassVar = {"longest_echo": "longest_match"}

    tags: Tags
    equations: Equations
    rules: Rules
    longest_match: Floats
    """Tags by decimals."""
    decimals: int
    """What the history was rounded to. Only coarser rounding needs allowing for."""
    controls: Controls = field(default_factory=Controls.none)

    def __post_init__(self) -> None:
        self.equations.verify(len(self.tags))
        self.rules.verify(len(self.tags))
        self.controls.verify(len(self.tags))
        if self.longest_match.shape != (len(self.tags), DECIMALS + 1):
            raise ValueError("the replay records do not fit the tags")

    def __len__(self) -> int:
        return self.first_control + len(self.controls)

    @property
    def first_flatline(self) -> int:
        return len(self.equations) + len(self.rules.subject)

    @property
    def first_replay(self) -> int:
        return self.first_flatline + len(self.tags)

    @property
    def first_control(self) -> int:
        return self.first_replay + len(self.tags)

    def rounding(self, decimals: Ints) -> Floats:
        """The last digit of rows with these decimals, where it is coarser than the history's. Elsewhere zero."""
        return np.where(decimals < self.decimals, 0.1**decimals, 0).astype(np.float32)

    def measure(self, frame: Frame, matches: Ints) -> Floats:
        """Rows by checks: how far off each is, or NaN where it cannot tell. `matches` are `ReplayMatches.changes`."""
        rounding = self.rounding(frame.decimals)
        result = np.zeros((len(frame.times), len(self)), np.float32)
        self.equations.write_residuals(frame, self.tags, rounding, result)
        self.rules.breaches(frame, self.tags, rounding, result, len(self.equations))
        result[:, self.first_control :] = self.controls.breaches(frame, rounding)
        if not (matches.max(axis=1) > self.longest_match[:, -1]).any():
            return result
        tags, rows = np.nonzero(matches > self.longest_match[:, -1:])
        allowed = self.longest_match[tags, np.where(rounding[rows] > 0, frame.decimals[rows], DECIMALS)]
        result[rows, self.first_replay + tags] = _REPLAY_SIZE * np.maximum(
            (matches[tags, rows] + 1) / (allowed + 1) - 1, 0
        )
        return result

    def measure_all(self, signals: Signals, before: LastRow, matches: Ints) -> Iterator[tuple[slice, Frame, Floats]]:
        """`measure` each frame of `signals`, on a second core if there are many."""
        each = frames(signals, self.tags, before)
        pieces = ((rows, frame, self.measure(frame, matches[:, rows])) for rows, frame in each)
        return ahead(pieces, FRAMES_AHEAD) if len(signals) > 2 * ROWS_AT_ONCE else pieces

    def expect(self, frame: Frame, measured: Floats, out: Floats) -> None:
        """Write what each reading of a frame should have been."""
        _expect(frame.values, measured, self.best_equations, self.tags.scale, *self.rules.ranges(len(self.tags)), out)

    @cached_property
    def best_equations(self) -> Ints:
        """Each tag's first equation, or -1."""
        best = np.full(len(self.tags), -1)
        tags, first = np.unique(self.equations.target, return_index=True)
        best[tags] = first
        return best

    @cached_property
    def switches(self) -> Ints:
        """For each check, the switch whose state it depends on. Tag 0 stands in where there is none."""
        switches = np.zeros(len(self), np.int64)
        switches[len(self.equations) : self.first_flatline] = self.rules.switch.clip(0)
        switches[self.first_control :] = self.controls.switch
        return switches

    @cached_property
    def replay_weights(self) -> Floats:
        """For each tag, the cause weight of a replay."""
        driver = np.isin(np.arange(len(self.tags)), self.controls.driver)
        return np.where(driver, causes.COVER, causes.FALSIFIED).astype(np.float32)

    @cached_property
    def cause_weights(self) -> Floats:
        """For each check. That of a flatline check holds for a measurement in motion, and not for a tag at rest."""
        equations, ranges = len(self.equations), len(self.equations) + len(self.tags)
        weights = np.full(len(self), causes.INCONSISTENT, np.float32)
        weights[:equations][np.diff(self.equations.edges) == 1] = causes.UNUSUAL
        weights[equations:ranges] = np.where(self.tags.discrete, causes.UNPRECEDENTED, causes.UNUSUAL)
        weights[self.first_flatline : self.first_replay] = causes.FALSIFIED
        weights[self.first_replay : self.first_control] = self.replay_weights
        weights[self.first_control :] = causes.DISOBEYED
        return weights

    @cached_property
    def links(self) -> CheckLinks:
        count, equations, rules = len(self.tags), self.equations, self.rules
        found = [(int(tag), check, 1.0, 1.0, 1.2) for check, tag in enumerate(equations.target)]
        for check, target in enumerate(equations.target.tolist()):
            for tag, (now, past, bent) in self.effects(check).items():
                if tag == target:  # with its own past, a steady error hardly shows
                    found[check] = (tag, check, 1.0, min(abs(1 - past), 1.0), 1.2)
                else:
                    least = max(min(abs(now), abs(now + past)) - bent, 0.0)
                    found.append((tag, check, max(abs(now), abs(past)) + bent, least, 1.0))
        pairs = zip(rules.subject.tolist(), rules.switch.tolist(), strict=True)
        for check, (subject, switch) in enumerate(pairs, len(equations)):
            found.append((subject, check, 0.0, 0.0, 1.2 if switch == ALWAYS else 1.0))
            if switch != ALWAYS:
                found.append((switch, check, 0.0, _SWITCH_EFFECT * float(self.tags.discrete[switch]), 1.0))
        found += [(place % count, self.first_flatline + place, 0.0, 0.0, PROOF) for place in range(2 * count)]
        pairs = zip(self.controls.switch.tolist(), self.controls.driver.tolist(), strict=True)
        for check, (switch, driver) in enumerate(pairs, self.first_control):
            found += [(switch, check, 0.0, 0.0, _DISOBEYING), (driver, check, 0.0, 0.0, 1.0)]
        tag_of, check_of, most, least_of, claim = np.array(sorted(found)).T.copy()
        edges = np.searchsorted(tag_of, np.arange(count + 1))
        return CheckLinks(edges, check_of.astype(np.int64), most, least_of, claim, len(equations), self.controls.switch)

    def effects(self, equation: int) -> dict[int, list[float]]:
        """For each tag on an equation's right: its weight now, a step ago, and in squares and products."""
        count, equations = len(self.tags), self.equations
        terms = slice(*equations.edges[equation : equation + 2])
        effects: dict[int, list[float]] = {}
        for first, second, weight in zip(
            equations.first[terms].tolist(),
            equations.second[terms].tolist(),
            equations.weight[terms].tolist(),
            strict=True,
        ):
            for variable in (first, second):
                if variable < 2 * count:
                    effect = effects.setdefault(variable % count, [0.0, 0.0, 0.0])
                    if second == 2 * count:
                        effect[variable // count] += weight
                    else:
                        effect[2] += abs(weight)
        return effects


def frames(signals: Signals, tags: Tags, before: LastRow) -> Iterator[tuple[slice, Frame]]:
    """`signals` piece by piece, each with its rows."""
    for first in range(0, len(signals), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        frame = frame_of(signals.rows(rows), tags, before)
        before = frame.last()
        yield rows, frame


@kernel
def _expect(
    values: Floats, measured: Floats, best: Ints, scale: Floats, low: Floats, high: Floats, out: Floats
) -> None:
    """What each tag's best equation gives. Where that says nothing, the nearest value in the tag's range."""
    for row in range(len(values)):
        for tag in range(len(best)):
            out[row, tag] = measured[row, np.uint64(best[tag])] if best[tag] >= 0 else np.nan
        for tag in range(len(best)):
            value, residual, least, most = values[row, tag], out[row, tag], low[tag], high[tag]
            given, nearest = value - residual * scale[tag], least if value < least else most if value > most else value
            out[row, tag] = given if residual == residual else nearest
