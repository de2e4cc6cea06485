"""All that a model file holds, and its format."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from mainswatch.detect.protocol import Detector, Learned
from mainswatch.detect.registry import DETECTORS, detector_class
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Ints
from mainswatch.evidence.clock import DAY, SECOND, to_iso
from mainswatch.evidence.coverage import FleetGuard, Guard
from mainswatch.evidence.inventory import Inventory
from mainswatch.files import PathLike, replacing
from mainswatch.incidents.offset import SLOT, DailyProfile
from mainswatch.limits.budget import DEFAULT_BUDGET, Budget
from mainswatch.limits.calibration import Calibration
from mainswatch.model.archive import DAMAGE, read_archive, write_archive
from mainswatch.model.codec import Member, decode, encode
from mainswatch.model.provenance import Origin
from mainswatch.read.expectation import Expectation
from mainswatch.version import __version__

FORMAT = 2
"""Every earlier format opens too."""


@dataclass(frozen=True)
class ModelState:
    detector: Detector[Any]
    learned: Learned[Any, Any]
    memory: Any
    """The detector's memory at the end of the history."""
    calibration: Calibration
    origin: Origin
    false_alarms: str | None
    """The budget that was asked for when learning, if any."""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    inventory: Inventory | None = None
    """Of a network's history."""
    usual_gaps: Ints | None = None
    """Of a plant's tags, as `GapSurvey` gives them. Format 1 has none."""
    daily_profile: DailyProfile | None = None
    """Of a history without a zone."""

    def __post_init__(self) -> None:
        assets, profile = len(self.learned.assets), self.daily_profile
        if self.usual_gaps is not None and self.usual_gaps.shape != (assets,):
            raise ValueError("the usual gaps do not fit the tags")
        if profile and not (
            ((profile.series >= 0) & (profile.series < (assets if self.detector.kind == "process" else 1))).all()
            and len(profile.means) * max(self.origin.step or 0, SLOT) == DAY
        ):
            raise ValueError("the daily profile does not fit the data")

    def budget(self, false_alarms: str | None = None) -> Budget | None:
        """The budget in force when a scan asks for `false_alarms`, or None where the method sets its own threshold."""
        if (asked := self.false_alarms if false_alarms is None else false_alarms) is not None:
            return Budget.parse(asked)
        return DEFAULT_BUDGET if self.learned.rules.threshold is None else None

    def threshold(self, false_alarms: str | None = None) -> float:
        rules, budget = self.learned.rules, self.budget(false_alarms)
        if rules.threshold is not None and (budget is None or not self.calibration.span):
            return rules.threshold
        return self.calibration.threshold(budget or DEFAULT_BUDGET, rules)

    def guards(self) -> tuple[Guard, ...]:
        """What would be caught on each asset. Empty where the detector cannot say."""
        return self.learned.guards(self.threshold())

    def fleet_guards(self) -> tuple[FleetGuard, ...]:
        return self.learned.fleet_guards(self.threshold())

    def expectation(self) -> Expectation:
        origin = self.origin
        return Expectation(
            kind=self.detector.kind,
            step=origin.step,
            zone=origin.zone,
            names=self.learned.assets,
            unit=origin.unit,
            pace=origin.pace,
            end=origin.end,
            conventions=origin.conventions,
        )


def save_state(model_state: ModelState, path: PathLike) -> None:
    origin, budget = model_state.origin, model_state.budget()
    manifest = {
        "format": FORMAT,
        "mainswatch": __version__,
        "kind": model_state.detector.kind,
        "detector": model_state.detector.name,
        "settings": model_state.detector.model_dump(mode="json"),
        "assets": model_state.learned.assets,
        "step_seconds": model_state.learned.step / SECOND,
        "data": {
            "start": to_iso(origin.start, origin.zone),
            "end": to_iso(origin.end, origin.zone),
            "sha256": origin.sha256,
        },
        "limits": {"limit": model_state.threshold(), "false_alarms": budget.text if budget else None},
        "coverage": [asdict(guard) for guard in model_state.guards()],
    }
    members: dict[str, Member] = {}
    parts = [field.name for field in fields(model_state) if field.name != "detector"]
    state = {part: encode(getattr(model_state, part), members, part) for part in parts}
    with replacing(path) as stream:
        write_archive(stream, {"manifest.json": manifest, "state.json": state}, members)


def load_state(path: PathLike) -> ModelState:
    try:
        with Path(path).open("rb") as stream:
            if stream.read(2) != b"PK":
                raise InputError("this is not a Mainswatch model. Make one with 'mainswatch learn'.")
            return _model_state(*read_archive(stream))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: the model cannot be read: {error.strerror}. Check the path.") from error
    except DAMAGE as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(
            f"{path}: the model is damaged or cut short ({cause}). Copy it again, or learn it again."
        ) from error


def _model_state(documents: dict[str, Any], members: dict[str, Member]) -> ModelState:
    if "manifest.json" not in documents:
        raise InputError("this zip has no manifest.json, so it is not a model. Make one with 'mainswatch learn'.")
    manifest = documents["manifest.json"]
    if manifest["format"] not in range(1, FORMAT + 1) or manifest["detector"] not in DETECTORS:
        raise InputError(
            f"this is a {manifest['detector']!r} model of format {manifest['format']!r}, which Mainswatch "
            f"{__version__} does not know. Upgrade Mainswatch, or learn the model again."
        )
    state = documents["state.json"]
    chosen = detector_class(manifest["detector"])
    detector = chosen.model_validate({**chosen.former_settings, **manifest["settings"]})
    learned = decode(detector.stored_type(state["learned"]["fields"]), state["learned"], members)
    if learned.step <= 0:
        raise ValueError("its step is not positive")
    model_state = ModelState(
        detector=detector,
        learned=learned,
        memory=decode(type(learned.start()), state["memory"], members),
        calibration=decode(Calibration, state["calibration"], members),
        origin=decode(Origin, state["origin"], members),
        false_alarms=state["false_alarms"],
        warnings=decode(tuple[str, ...], state["warnings"], members),
        notes=decode(tuple[str, ...], state["notes"], members),
        inventory=decode(Inventory, state["inventory"], members) if state.get("inventory") else None,
        usual_gaps=decode(Ints, state["usual_gaps"], members) if state.get("usual_gaps") else None,
        daily_profile=decode(DailyProfile, state["daily_profile"], members) if state.get("daily_profile") else None,
    )
    learned.verify(model_state.memory)
    model_state.threshold()
    return model_state
