"""What `relations` knows of a plant, and how its three groups of checks make one score for each row."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mainswatch.detect.process.relations import format1
from mainswatch.detect.process.relations.combining import combine
from mainswatch.detect.process.relations.coverage import Sensitivity
from mainswatch.detect.process.relations.episodes import Patience
from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.fast.ewma import EwmaParameters
from mainswatch.detect.process.relations.fast.rows import FastChecks, FastScores
from mainswatch.detect.process.relations.fast.scales import RATES, ResidualScales
from mainswatch.detect.process.relations.fast.scoring import ScorerState, Weighting
from mainswatch.detect.process.relations.frame import LastRow
from mainswatch.detect.process.relations.lasting.blocks import block_length
from mainswatch.detect.process.relations.lasting.rows import LastingChecks, LastingMemory
from mainswatch.detect.process.relations.reasons import headline
from mainswatch.detect.process.relations.replay import ReplayState, match_replays
from mainswatch.detect.process.relations.single.rows import UNSAFE_PATTERN, TagChecks, TagMemory, TagScores
from mainswatch.detect.protocol import Learned
from mainswatch.evidence.clock import EARLIEST
from mainswatch.evidence.coverage import Guard
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Reason, Suspect
from mainswatch.evidence.scores import AlarmRules, Scores


@dataclass(frozen=True, eq=False)
class PlantMemory:
    RENAMED: ClassVar = {"recent": "last", "past": "replays", "standing": "scorer"}

    last: LastRow
    replays: ReplayState
    scorer: ScorerState | format1.Format1State
    calm_until: int
    """The end of the last window whose fast score was ordinary."""
    tags: TagMemory | None = None
    lasting: LastingMemory | None = None


@dataclass(frozen=True, eq=False)
class PlantRelations(Learned[Signals, PlantMemory]):
    """A model of format 1 has the fast checks alone."""

    RENAMED: ClassVar = {"spreads": "scales"}

    assets: tuple[str, ...]
    step: int
    rules: AlarmRules
    checks: Checks
    scales: ResidualScales
    patience: Patience | int
    """That of the fast checks. Format 1 has a number of rows."""
    weighting: Weighting | None = None
    tag_checks: TagChecks | None = None
    lasting: LastingChecks | None = None
    """None where the history was too short."""
    sensitivity: Sensitivity | None = None

    def __post_init__(self) -> None:
        shapes = {self.scales.deviation.shape, self.scales.ceiling.shape, self.scales.usual.shape}
        if len(self.assets) != len(self.checks.tags) or shapes != {(len(RATES), len(self.checks))}:
            raise ValueError("the checks do not fit the tags")
        if self.weighting and self.weighting.checks.shape != (len(self.checks),):
            raise ValueError("the weights do not fit the checks")
        for part in (self.tag_checks, self.lasting, self.sensitivity):
            if part:
                part.verify(len(self.assets))

    def start(self) -> PlantMemory:
        tags = len(self.assets)
        fast = LastRow.nothing(tags), ReplayState.nothing(tags), ScorerState.none(len(self.checks), tags), EARLIEST
        single = self.tag_checks.start() if self.tag_checks else None
        return PlantMemory(*fast, single, self.lasting.start() if self.lasting else None)

    def verify(self, memory: PlantMemory) -> None:
        def layout(of: PlantMemory) -> list[object]:
            return list(_layout((of.last, self._scorer(of), of.tags, of.lasting)))

        memory.replays.verify(len(self.assets))
        if layout(memory) != layout(self.start()):
            raise ValueError("the memory does not fit the checks")

    def score(self, chunk: Signals, memory: PlantMemory) -> tuple[Scores, PlantMemory]:
        single = lasting = lasting_memory = None
        if self.tag_checks and memory.tags:
            single = TagScores(self.tag_checks, self.checks, chunk, memory.last.time, memory.tags)
        believed = single.believed if single else chunk
        matches = match_replays(believed.values, memory.replays, self.step)
        fast = FastScores(self.fast, believed, matches, memory.last, self._scorer(memory), memory.calm_until)
        if single:
            single.note_replays(matches)
        if single and self.lasting and memory.lasting:
            lasting, lasting_memory = self.lasting.score(believed, single.rounding, memory.lasting)

        scores = combine(self.checks, chunk, matches, single, fast, lasting, self.rules.floor)
        if self.weighting is None:
            scores = replace(scores, cause_weights=None, warnings=(format1.WARNING, *scores.warnings))
        after = fast.last, matches.past, fast.state, fast.calm_until, single.memory if single else None, lasting_memory
        return scores, PlantMemory(*after)

    def summarise(self, suspects: Sequence[Suspect], peak: Reason | None) -> Reason:
        return headline(suspects) if suspects else super().summarise(suspects, peak)

    def accept(self, memory: PlantMemory, suspects: Sequence[Suspect], since: int) -> PlantMemory | None:
        """As when a tag's patience runs out. Nothing silences a reading outside its safe range."""
        if any(suspect.pattern == UNSAFE_PATTERN for suspect in suspects):
            return None
        memory = deepcopy(replace(memory, scorer=self._scorer(memory)))
        for tag in (self.assets.index(suspect.name) for suspect in suspects):
            self._scorer(memory).set_aside(tag, self.checks.links, self.fast.patience)
            if self.tag_checks and memory.tags:
                memory.tags.alarms.silence(tag, self.tag_checks.patience)
            if self.lasting and memory.lasting:
                self.lasting.accept(memory.lasting, tag, since // block_length(self.step))
        return memory

    def related(self, asset: str) -> set[str]:
        tag, links = self.assets.index(asset), self.checks.links
        shared = np.isin(links.check, links.check[links.edges[tag] : links.edges[tag + 1]])
        others = np.repeat(np.arange(len(self.assets)), np.diff(links.edges))[shared].tolist()
        if self.lasting:
            predictors = np.where(self.lasting.model.weights != 0, self.lasting.model.predictors, tag)[tag]
            others += predictors.tolist()
        return {self.assets[other] for other in others}

    def guards(self, threshold: float) -> tuple[Guard, ...]:
        return self.sensitivity.guards(self.assets, threshold) if self.sensitivity else ()

    @cached_property
    def fast(self) -> FastChecks:
        weighting = self.weighting or Weighting(np.ones(len(self.checks), np.float32), 1.0, 0.0)
        patience = self.patience
        if isinstance(patience, int):
            patience = Patience(patience * self.step, patience * self.step, patience * self.step // 4)
        return FastChecks(self.checks, EwmaParameters.of(self.scales), weighting, self.rules.floor, patience)

    def _scorer(self, memory: PlantMemory) -> ScorerState:
        if isinstance(memory.scorer, ScorerState):
            return memory.scorer
        return memory.scorer.migrated(self.checks.links, self.step, self.fast.patience)


def _layout(value: Any) -> Iterator[object]:
    """The shape and type of every array in `value`. Kernels check no bounds, so these must be as they expect."""
    if isinstance(value, np.ndarray):
        yield value.shape, value.dtype
    elif isinstance(value, tuple) or is_dataclass(value):
        for part in value if isinstance(value, tuple) else (getattr(value, field.name) for field in fields(value)):
            yield from _layout(part)
    else:
        yield value is None
