"""The JSON that `evaluate` scores. It may be edited by hand or come from another tool, so all it needs is checked."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from mainswatch.errors import InputError
from mainswatch.evidence.clock import parse_moment, to_nanos
from mainswatch.evidence.incident import Incident, Suspect
from mainswatch.evidence.scan import Scan
from mainswatch.files import PathLike

REMEDY = "Make it with 'mainswatch scan --format json'."

Time = Annotated[datetime, BeforeValidator(parse_moment)]


class _Part(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class _NamedAsset(_Part):
    name: str


class _ReportedIncident(_Part):
    id: str = ""
    start: Time | None = None
    raised: Time | None = None
    end: Time
    assets: list[_NamedAsset] = []

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        _check_order(self.alarmed, self.end)
        return self

    @property
    def alarmed(self) -> datetime:
        if (moment := self.raised or self.start) is None:
            raise ValueError("it has neither raised nor start")
        return moment

    def incident(self, number: int) -> Incident:
        assets = tuple(Suspect(asset.name, 0.0, "") for asset in self.assets)
        return Incident(
            self.id or str(number), self.start or self.alarmed, self.alarmed, self.end, "low", 0, "", assets
        )


class _Answer(_Part):
    version: Literal[1] = Field(1, alias="schema")
    step_seconds: float = Field(ge=1e-6, le=1e9)
    start: Time
    end: Time
    incidents: list[_ReportedIncident]

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        _check_order(self.start, self.end)
        return self


def read_answer(path: PathLike) -> Scan:
    """What a metric needs of a scan: its span, and when each incident alarmed and what it named."""
    try:
        answer = _Answer.model_validate(_document(path))
    except ValidationError as error:
        problem = error.errors()[0]
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        cause = _CAUSES.get(problem["type"]) or problem["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"{path}{f', key {key[1:]}' if key else ''}: {cause}. {REMEDY}") from None
    incidents = tuple(found.incident(number) for number, found in enumerate(answer.incidents, 1))
    return Scan("process", "", answer.step_seconds, answer.start, answer.end, incidents)


_CAUSES = {
    "missing": "it is missing, so this is not the result of a scan",
    "model_type": "this is not a JSON object",
    "list_type": "this is not a list",
}


def _document(path: PathLike) -> Any:
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON. {REMEDY}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: this is not JSON in UTF-8. {REMEDY}") from error
    if isinstance(document, dict) and "step_seconds" not in document and document.keys() & {"scans", "feeds"}:
        raise InputError(f"{path}: this holds the scans of a whole site, and they are scored one at a time. {REMEDY}")
    return document


def _check_order(start: datetime, end: datetime) -> None:
    zone = "UTC" if start.tzinfo and end.tzinfo else None
    if to_nanos(end, zone) <= to_nanos(start, zone):
        raise ValueError("its end is not after its start")
