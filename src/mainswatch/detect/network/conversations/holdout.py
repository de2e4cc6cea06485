"""Hold-out calibration: the later half of a history, scanned with the norms of the earlier half."""

import numpy as np

from mainswatch.detect.network.conversations.learning import DraftNorms
from mainswatch.detect.network.conversations.norms import ConversationsMemory
from mainswatch.detect.network.conversations.review import WindowReview
from mainswatch.detect.network.windows import Pending, Windows
from mainswatch.evidence.clock import to_iso
from mainswatch.evidence.scores import AlarmRules, Trace
from mainswatch.evidence.wording import counted
from mainswatch.limits.budget import Budget
from mainswatch.limits.calibration import Calibration

FEW = 3
"""So many bursts are one-offs, which their links have now learned. More are the way of the network."""


class HoldoutReview:
    """Bursts set the threshold. First-time events cannot, as no threshold tells a harmless one from an attack. All are
    told."""

    def __init__(self, step: int, bridge: int, settle: int) -> None:
        self._step, self._bridge, self._settle = step, bridge, settle
        self._memory: ConversationsMemory | None = None
        self._traces: list[Trace] = []
        self._gravest: list[tuple[float, str]] = []
        self._incidents, self._last = 0, -np.inf

    def add(self, draft: DraftNorms, windows: Windows) -> None:
        norms = draft.norms(1.0)
        review = WindowReview(
            norms, windows, self._memory or ConversationsMemory.blank(norms), self._bridge, self._settle
        )
        self._memory = review.memory(Pending())
        self._traces.append(Trace(windows.times, review.load))
        if len(found := review.findings):
            times = windows.times[found["window"]]
            starts = np.flatnonzero(np.diff(times, prepend=self._last) > self._bridge + self._step)
            self._incidents, self._last = self._incidents + len(starts), times[-1]
            for first in starts[np.argsort(-found["score"][starts], kind="stable")[:FEW]]:
                text = f"At {to_iso(times[first], 'UTC')}: {review.tell(found[first]).text}."
                self._gravest.append((-round(found["score"][first], 1), text))
            self._gravest = sorted(self._gravest)[:FEW]

    def calibration(self, budget: Budget) -> tuple[Trace, float]:
        """The scores to calibrate on, and the threshold that they give. Buckets have their own margin: under 1 is 1."""
        times = np.concatenate([trace.times for trace in self._traces])
        load = np.maximum(np.concatenate([trace.total for trace in self._traces]), 1.0)
        bursts = np.count_nonzero(np.diff(times[load > 1], prepend=-np.inf) > self._bridge + self._step)
        trace = Trace(times, load if bursts > FEW else np.ones(len(times)))
        return trace, Calibration.of(trace, self._step, AlarmRules(self._bridge)).for_count(budget)

    def warnings(self) -> list[str]:
        warning = (
            "Had only the first half of the history been learned, the second would have raised "
            f"{counted(self._incidents, 'incident')}. {' '.join(text for _, text in self._gravest)} "
            "All this now counts as normal. If it was, learn from a longer history or expect more like it. "
            "If not, leave it out with --exclude START/END."
        )
        return [warning] if self._incidents else []
