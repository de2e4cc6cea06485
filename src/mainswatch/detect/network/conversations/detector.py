"""`conversations`: the Poisson mixture, plus what counts alone miss. docs/methods/conversations.md describes it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from mainswatch.detect.network.blame import LearnedNetwork
from mainswatch.detect.network.conversations.counters import Counters, without_copies
from mainswatch.detect.network.conversations.coverage import rules_off
from mainswatch.detect.network.conversations.holdout import HoldoutReview
from mainswatch.detect.network.conversations.learning import DraftNorms, Learner
from mainswatch.detect.network.conversations.norms import ConversationsMemory, TrafficNorms
from mainswatch.detect.network.conversations.recently_seen import RecentlySeen
from mainswatch.detect.network.conversations.review import WindowReview
from mainswatch.detect.network.conversations.units import UNIT
from mainswatch.detect.network.counting import check_columns
from mainswatch.detect.network.links import LinkSurvey
from mainswatch.detect.network.modes import mode_figures
from mainswatch.detect.network.windows import WindowCutter, WindowLength, Windows
from mainswatch.detect.protocol import Detector, Duration, Fit, TrainingSet
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import EARLIEST, LATEST, parse_duration
from mainswatch.evidence.scores import AlarmRules, Scores
from mainswatch.evidence.traffic import Traffic
from mainswatch.evidence.wording import counted


@dataclass(frozen=True, eq=False)
class LearnedConversations(LearnedNetwork[ConversationsMemory]):
    cutter: WindowCutter
    norms: TrafficNorms
    bridge: int
    settle: int

    @cached_property
    def assets(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.norms.links.host_names()

    @property
    def step(self) -> int:  # type: ignore[override]
        return self.cutter.step

    @property
    def rules(self) -> AlarmRules:  # type: ignore[override]
        return AlarmRules(self.bridge, floor=1.0)

    def start(self) -> ConversationsMemory:
        return ConversationsMemory.blank(self.norms)

    def verify(self, memory: ConversationsMemory) -> None:
        check_columns(runs=(self.norms.runs, "i8"), unheard=(memory.unheard, "i8"), asked=(memory.unanswered, "i8"))
        check_columns(units=(self.norms.units.keys, "i8"), states=(memory.units, UNIT))

    def score(self, chunk: Traffic, memory: ConversationsMemory) -> tuple[Scores, ConversationsMemory]:
        windows, pending = self.cutter.cut(chunk, memory.pending, outages=True)
        review = WindowReview(self.norms, windows, memory, self.bridge, self.settle)
        return review.scores(), review.memory(pending)

    def finish(self, memory: ConversationsMemory) -> Scores:
        windows = self.cutter.flush(memory.pending, outages=True)
        return WindowReview(self.norms, windows, memory, self.bridge, self.settle).scores()

    def rules_off(self) -> tuple[str, ...]:
        return tuple(rules_off(self.norms, self.cutter))


class Conversations(Detector[Traffic]):
    """Learns who talks to whom, about what and how much, and names what breaks the pattern."""

    name: ClassVar[str] = "conversations"
    kind: ClassVar[Kind] = "network"
    learned_type = LearnedConversations

    window: WindowLength = Field("1s", description="The time over which packets are counted.")
    bridge: Duration = Field("30s", description="Alarms with at most this much quiet between them are one incident.")
    settle: Duration = Field(
        "2m",
        description="How long a new host, link or service that stays is reported. Anything else: 15 times as long.",
    )
    seed: int = Field(0, ge=0, description="Seeds the fit of the mixture.")

    def fit(self, training_set: TrainingSet[Traffic]) -> Fit:
        training_set.progress("Finding the links", None)
        survey = LinkSurvey(training_set.history, parse_duration(self.window))
        links, cutter, middle = survey.links(), survey.cutter(), survey.middle()
        bridge, settle = parse_duration(self.bridge), parse_duration(self.settle)

        def halves() -> Iterator[tuple[bool, Windows]]:
            """Every batch of windows, and whether it is in the later half."""
            spans = (EARLIEST, middle), (middle, LATEST)
            parts = (chunk.between(*span) for chunk in training_set.history for span in spans)
            for windows in cutter.through(part for part in parts if part.start < part.end or len(part)):
                yield bool(windows.times[-1] >= middle), windows

        training_set.progress("Learning the conversations", None)
        early, whole = _drafts(Learner(links, cutter.step, self.seed), halves())
        training_set.progress("Testing on the later half", None)
        holdout, recent = HoldoutReview(cutter.step, bridge, settle), RecentlySeen()
        for later, windows in halves():
            rates = Counters(without_copies(windows, recent)).rates(recent)
            whole.depths.add(rates, windows.numbers)
            if later:
                holdout.add(early, windows)
            else:
                early.depths.add(rates, windows.numbers)
        trace, threshold = holdout.calibration(training_set.budget)
        learned = LearnedConversations(cutter, whole.norms(threshold), bridge, settle)
        note = (
            f"{counted(len(links), 'link')}, {np.count_nonzero(whole.patience):,} of them regular enough to be "
            f"missed, in {counted(len(whole.mixture), 'mode')} of traffic."
        )
        memory = replace(learned.start(), recent=recent)
        figures = mode_figures(whole.mixture, links)
        return Fit(learned, trace, memory, [*survey.warnings(), *holdout.warnings()], [note], figures)


def _drafts(learner: Learner, halves: Iterator[tuple[bool, Windows]]) -> tuple[DraftNorms, DraftNorms]:
    """What the earlier half of a history teaches, and what all of it does."""
    drafts: list[DraftNorms] = []
    for later, windows in halves:
        if later and not drafts:
            drafts.append(learner.draft())
        learner.add(windows)
    return drafts[0], learner.draft()
