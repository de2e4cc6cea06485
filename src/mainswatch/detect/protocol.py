"""The detector protocol: frozen settings, whose `fit` gives learned state, which scores chunk after chunk.

Learned state and memory are frozen dataclasses or named tuples of arrays, numbers, strings, tuples, string-keyed
dicts, settings and more of their like. They are stored field by field, so their field names are part of the model
and store formats.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import parse_duration
from mainswatch.evidence.coverage import FleetGuard, Guard
from mainswatch.evidence.figures import Figure
from mainswatch.evidence.groups import GroupList, Groups
from mainswatch.evidence.incident import Attack, Reason, Suspect
from mainswatch.evidence.recording import E, Progress, Recording, no_progress
from mainswatch.evidence.scores import AlarmRules, Scores, Trace
from mainswatch.limits.budget import DEFAULT_BUDGET, Budget

M = TypeVar("M")


def _checked_duration(text: str) -> str:
    parse_duration(text)
    return text


Duration = Annotated[str, BeforeValidator(str), AfterValidator(_checked_duration)]
"""A setting such as `10h`. `parse_duration` gives its nanoseconds."""


class Learned(ABC, Generic[E, M]):
    """What a detector knows of normal behaviour. It never changes; what must be remembered travels as memory `M`.

    A model file may come from a stranger, so `__post_init__` raises ValueError for arrays that do not fit together.
    """

    assets: tuple[str, ...]
    """Tables arrive with these columns in this order. A fleet's new meters follow them, and keep their places."""
    step: int
    """The length of a scored window, in nanoseconds."""
    rules: AlarmRules

    @abstractmethod
    def start(self) -> M:
        """The memory for data that follows nothing."""

    @abstractmethod
    def score(self, chunk: E, memory: M) -> tuple[Scores, M]:
        """Score the windows that `chunk` completes. It comes after all that `memory` has seen, maybe long after.

        Neither argument is changed, and the scores do not depend on where the chunks were cut.
        """

    def verify(self, memory: M) -> None:
        """Raise ValueError if `memory`, which was read from a file, does not fit this state."""

    def finish(self, memory: M) -> Scores | None:
        """Score what `memory` still holds back, now that the data has ended."""
        return None

    def summarise(self, suspects: Sequence[Suspect], peak: Reason | None) -> Reason:
        """Sum up an incident from its ranked assets and the description of its peak window."""
        if peak is not None:
            return peak
        if not suspects:
            return Reason("Behaviour left its normal pattern")
        return Reason(f"{suspects[0].name} left its normal pattern", suspects[0].pattern)

    def accept(self, memory: M, suspects: Sequence[Suspect], since: int) -> M | None:
        """The memory with the change that these assets made at `since` taken as normal, or None if it cannot be."""
        return None

    def related(self, asset: str) -> Collection[str]:
        """The assets that are tied to this one, so that they may alarm for the same reason."""
        return ()

    def guards(self, threshold: float) -> tuple[Guard, ...]:
        """What would be caught on each asset at this threshold, or nothing if the detector cannot work that out."""
        return ()

    def grouping(self) -> Groups | None:
        """The groups of a fleet that was learned with them."""
        return None

    def fleet_guards(self, threshold: float) -> tuple[FleetGuard, ...]:
        """The same for a fleet: the whole of it, and then each group."""
        return ()

    def visits(self, memory: M, names: Sequence[str], most: int) -> tuple[Suspect, ...]:
        """Up to `most` single assets that are worth a visit, though they raise no alarm. `names` are all assets so
        far."""
        return ()

    def rules_off(self) -> tuple[str, ...]:
        """A sentence for each rule that this history could not teach, and that is therefore not applied."""
        return ()

    def bound(self, story: Reason, start: int, end: int) -> Reason:
        """Add to an incident's summary what depends on its span."""
        return story


@dataclass(frozen=True)
class TrainingSet(Generic[E]):
    """What a detector learns from."""

    history: Recording[E]
    """Normal data, but for the attacks in `truth`. A table's columns are sorted by name."""
    truth: Sequence[Attack] | None = None
    budget: Budget = DEFAULT_BUDGET
    progress: Progress = no_progress
    groups: GroupList | None = None


@dataclass(frozen=True)
class Fit:
    """What came of learning."""

    learned: Learned[Any, Any]
    calibration: Trace
    """Scores of normal windows, from fits that did not see them. The threshold is set on these."""
    memory: Any
    """The memory at the end of the history."""
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    """What the user would like to know of the fit, such as the settings that a search chose."""
    figures: Sequence[Figure] = ()


class Detector(BaseModel, ABC, Generic[E]):
    """A detector's settings, each with a default and a description. `--set` takes them by name."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    name: ClassVar[str]
    kind: ClassVar[Kind]
    learned_type: ClassVar[type[Learned[Any, Any]]]
    truth: ClassVar[str] = "excluded"
    """What an attack list is to it: `excluded` from the history before `fit`, `optional` or `required`."""
    takes_groups: ClassVar[bool] = False
    former_settings: ClassVar[Mapping[str, Any]] = {}
    """How a model behaves that was stored before these settings existed, where that is not their default."""

    @classmethod
    def stored_type(cls, fields: Collection[str]) -> type[Learned[Any, Any]]:
        """The class of a learned state that was stored with these fields."""
        return cls.learned_type

    @abstractmethod
    def fit(self, training_set: TrainingSet[E]) -> Fit:
        """Learn normal behaviour, or raise InputError if the history cannot teach it."""
