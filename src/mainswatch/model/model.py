"""The model as programs see it, and the verbs that make one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mainswatch.detect.registry import configure, detectors_of
from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind
from mainswatch.evidence.coverage import Guard
from mainswatch.evidence.figures import Figure
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.evidence.scan import Scan
from mainswatch.files import PathLike
from mainswatch.kernels import warming_up
from mainswatch.model.learning import Marks, learn_state
from mainswatch.model.scanner import Scanner
from mainswatch.model.scanning import Observer, scan_recording
from mainswatch.model.state import ModelState, load_state, save_state
from mainswatch.read.groups import read_groups
from mainswatch.read.options import ReadOptions
from mainswatch.read.periods import Periods, as_periods
from mainswatch.read.sources import open_recording


class Model:
    """What is normal for one plant, fleet or network. `mainswatch.learn` and `mainswatch.load` give one."""

    def __init__(self, model_state: ModelState, figures: Sequence[Figure] = ()) -> None:
        self.model_state = model_state
        self.figures = figures

    def __repr__(self) -> str:
        return f"<Model {self.detector}: {len(self.assets)} assets, threshold {self.limit:.4g}>"

    @property
    def knowledge(self) -> ModelState:
        """The name that `model_state` had in version 0.1."""
        return self.model_state

    @property
    def kind(self) -> Kind:
        return self.model_state.detector.kind

    @property
    def detector(self) -> str:
        return self.model_state.detector.name

    @property
    def settings(self) -> dict[str, Any]:
        return self.model_state.detector.model_dump(mode="json")

    @property
    def assets(self) -> tuple[str, ...]:
        return self.model_state.learned.assets

    @property
    def limit(self) -> float:
        """The threshold: the score above which a window alarms, unless a scan asks for another budget."""
        return self.model_state.threshold()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What looked wrong while learning."""
        return self.model_state.warnings

    @property
    def coverage(self) -> tuple[Guard, ...]:
        """For each tag of a plant, the smallest offset and the shortest freeze that would be caught."""
        return self.model_state.guards()

    def save(self, path: PathLike) -> None:
        """Write the model atomically, as one file that `mainswatch.load` and every command open.

        >>> model.save("copy.model")
        >>> mainswatch.load("copy.model").assets == model.assets
        True
        """
        save_state(self.model_state, path)

    def open(self, data: object, progress: Progress = no_progress, **reading: Any) -> Recording[Any]:
        """Open `data` as this model needs it: as its kind, and on its step."""
        with warming_up():
            return open_recording(data, ReadOptions(**reading), self.model_state.expectation(), progress)

    def scan(
        self,
        data: object,
        *,
        false_alarms: str | None = None,
        explain: str | None = None,
        progress: Progress = no_progress,
        observers: Sequence[Observer] = (),
        **reading: Any,
    ) -> Scan:
        """Find the incidents in `data`, which is anything that `mainswatch.read` takes or gives.

        `false_alarms` is another budget than the model's, and `explain="fusion"` ranks a plant's tags by fusion.

        >>> scan = model.scan("this-week.csv", false_alarms="1/7d")
        >>> [(incident.severity, incident.assets[0].name) for incident in scan.incidents]
        [('high', 'HILL_PUMP_RUN')]
        """
        check_explain(explain, self.kind)
        self.model_state.budget(false_alarms)
        recording = self.open(data, progress, **reading)
        scan = scan_recording(self.model_state, recording, false_alarms, observers, progress)
        if explain and scan.incidents:
            from mainswatch.explain.fusion import fuse_incidents

            steps = Scanner(self.model_state, false_alarms).steps(recording)
            replay = ((step.chunk, step.memory, step.scores) for step in steps if step.chunk and step.scores)
            scan = replace(scan, incidents=fuse_incidents(self.model_state.learned, replay, scan, progress))
        return scan


def check_explain(explain: str | None, kind: Kind) -> None:
    if explain not in (None, "fusion"):
        raise InputError(f"There is no way to explain called {explain!r}. The choice is: fusion.")
    if explain and kind != "process":
        raise InputError(f"Fusion explains process data, and this model is for {kind}. Leave out --explain.")


def learn_model(
    data: object,
    *,
    detector: str | None = None,
    false_alarms: str | None = None,
    settings: Mapping[str, Any] | None = None,
    truth: Periods | None = None,
    exclude: Periods = (),
    benign: Periods = (),
    groups: PathLike | None = None,
    progress: Progress = no_progress,
    **reading: Any,
) -> Model:
    chosen = None if detector is None else configure(detector, settings or {})
    marks = Marks(None if truth is None else as_periods(truth), as_periods(exclude), as_periods(benign))
    options = ReadOptions(**reading)
    listing = None if groups is None else read_groups(groups)
    if (chosen.kind == "meters" if chosen else listing) and options.kind is None:
        options = replace(options, kind="meters")
    with warming_up():
        recording = open_recording(data, options, None, progress)
    chosen = chosen or configure(detectors_of(recording.kind)[0], settings or {})
    return Model(*learn_state(recording, chosen, false_alarms, marks, progress, listing))


def load_model(path: PathLike) -> Model:
    return Model(load_state(path))
