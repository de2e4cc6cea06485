"""Find cyber attacks on water and power utilities.

    model = mainswatch.learn("history.csv")
    for incident in model.scan("last-week.csv").incidents:
        print(incident.raised, incident.summary)

The names in `__all__` are the public interface. Everything in the subpackages may change.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mainswatch.errors import InputError
from mainswatch.version import __version__

if TYPE_CHECKING:
    from mainswatch.evidence.grid import Fleet, Signals
    from mainswatch.evidence.incident import Incident
    from mainswatch.evidence.scan import Scan
    from mainswatch.evidence.traffic import Traffic
    from mainswatch.files import PathLike
    from mainswatch.model.model import Model
    from mainswatch.read.periods import Periods

__all__ = [
    "Fleet",
    "Incident",
    "InputError",
    "Model",
    "Scan",
    "Signals",
    "Traffic",
    "__version__",
    "learn",
    "load",
    "read",
]

# These are imported on first use, so that the command line starts quickly.
_HOMES = {
    "Fleet": "evidence.grid",
    "Incident": "evidence.incident",
    "Model": "model.model",
    "Scan": "evidence.scan",
    "Signals": "evidence.grid",
    "Traffic": "evidence.traffic",
}

# The first import of a subpackage binds its name here. Get that over with, or it would replace the function `read`.
import_module("mainswatch.read")


def read(data: object, **reading: Any) -> "Signals | Fleet | Traffic":
    """Read a path, a folder, a list of paths, or a polars or pandas frame into memory.

    `reading` takes the command line's reading flags as keywords: `kind`, `since` (for `--from`), `until`, `timezone`,
    `date_order`, `time_column`, `step` and so on. What was cleaned or doubted is issued as a warning.

    >>> signals = mainswatch.read("history.csv", until="2025-03-04")
    >>> signals.kind, signals.values.shape == (len(signals.times), len(signals.names))
    ('process', True)
    """
    import warnings

    from mainswatch.read.options import ReadOptions
    from mainswatch.read.sources import open_recording

    recording = open_recording(data, ReadOptions(**reading))
    evidence: Signals | Fleet | Traffic = recording.whole()
    for warning in recording.warnings:
        warnings.warn(warning, stacklevel=2)
    return evidence


def learn(
    data: object,
    *,
    detector: str | None = None,
    false_alarms: str | None = None,
    settings: Mapping[str, Any] | None = None,
    truth: "Periods | None" = None,
    exclude: "Periods" = (),
    groups: "PathLike | None" = None,
    **reading: Any,
) -> "Model":
    """Learn normal behaviour from `data`, which is anything that `read` takes or gives.

    `detector` is the default of the data's kind unless named, and `settings` are its settings. `false_alarms` is a
    budget such as `"1/30d"`. `truth` is an attack list, and `exclude` holds periods to leave out: each a
    `"START/END"`, a pair of times, or the path of an attack list. For meters, `groups` is the path of
    a CSV with a column of meters and one for each grouping. Files are read in chunks, never whole.

    >>> model = mainswatch.learn("history.csv", false_alarms="1/30d", exclude=["2025-03-05/2025-03-06"])
    >>> model.kind, model.detector
    ('process', 'relations')
    """
    from mainswatch.model.model import learn_model

    known: dict[str, Any] = {"settings": settings, "truth": truth, "exclude": exclude, "groups": groups}
    return learn_model(data, detector=detector, false_alarms=false_alarms, **known, **reading)


def load(path: "PathLike") -> "Model":
    """Open a model that `Model.save` or `mainswatch learn` wrote. This runs no code from the file.

    >>> mainswatch.load("plant.model").detector
    'relations'
    """
    from mainswatch.model.model import load_model

    return load_model(path)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mainswatch' has no attribute {name!r}")
    return getattr(import_module(f"mainswatch.{_HOMES[name]}"), name)
