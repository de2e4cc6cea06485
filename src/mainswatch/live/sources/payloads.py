"""The readings in an MQTT message. docs/live.md lists the payloads."""

import json
import re
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from typing import Any

from mainswatch.live.sources.names import Names
from mainswatch.live.sources.quality import Qualities, is_bad_status
from mainswatch.read.ingest.messages import MessageReading, Stamp
from mainswatch.read.layouts.names import METER, SUPPLY_POINT, TAG, VALUE
from mainswatch.read.layouts.timing import is_time_name
from mainswatch.read.text.cells import plain_name
from mainswatch.read.text.decoding import marked_encoding, western_text

MOST_BYTES = 16 * 2**20
MOST_DEPTH = 6
_NUMBER = re.compile(rb"-?[0-9]{1,20}(?:\.[0-9]+)?")
_LONGEST_TEXT = 200
_ASSET = "|".join([TAG, METER, SUPPLY_POINT, "name|id|asset"])


class PayloadError(ValueError):
    """Its text says why, in words that follow "Left out for"."""


class Payloads:
    """With `newcomers`, an asset that the model does not know is kept if a message plainly names it."""

    def __init__(self, names: Names, time_key: str | None, newcomers: bool) -> None:
        self._names, self._time_key, self._newcomers = names, time_key, newcomers
        self._role = lru_cache(maxsize=2**16)(self._find_role)
        self._qualities = Qualities()
        self._topics: dict[str, str] = {}
        self.rivals: dict[str, tuple[str, str]] = {}
        """For a tag that several topics give: the one that is read, and another."""

    def readings(self, topic: str, payload: bytes, arrived: datetime) -> list[MessageReading]:
        """Empty if it holds none. A reading without a time of its own has `arrived`."""
        if len(payload) > MOST_BYTES:
            raise PayloadError(f"being larger than {MOST_BYTES // 2**20} MB")
        if (name := self._names.ending(topic)) and self._is_rival(name, topic):
            return []
        if _NUMBER.fullmatch(payload):  # the commonest payload, made quick
            return [MessageReading(arrived, name, float(payload))] if name else []
        text = _decoded(payload)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            content = _lines(text) if text.startswith(("{", "[")) else text
        found = self._within(content, topic, arrived, MOST_DEPTH) if text else ()
        return [reading for reading in found if self._newcomers or not self._is_rival(reading.name, topic)]

    def _is_rival(self, name: str, topic: str) -> bool:
        if (first := self._topics.setdefault(name, topic)) != topic:
            self.rivals.setdefault(name, (first, topic))
        return first != topic

    def _within(self, content: Any, path: str, time: Stamp, depth: int) -> Iterator[MessageReading]:
        if not isinstance(content, dict | list):
            if name := self._names.ending(path):
                yield MessageReading(time, name, _value(content))
        elif depth and isinstance(content, list):
            for item in content:
                yield from self._within(item, path, time, depth - 1) if isinstance(item, dict) else ()
        elif depth and isinstance(content, dict):
            yield from self._object(content, path, time, depth)

    def _object(self, content: dict[str, Any], path: str, time: Stamp, depth: int) -> Iterator[MessageReading]:
        roles = {role: content[key] for key in reversed(content) if (role := self._role(key))}
        if "time" in roles:
            if (stamp := _value(roles["time"])) is None:
                return
            time = stamp
        wrapped = "payload" in content and isinstance(content.get("topic"), str)  # by Node-RED
        if wrapped or isinstance(content.get("Payload"), dict):  # or a data set of OPC UA PubSub
            inner, path = (content["payload"], content["topic"]) if wrapped else (content["Payload"], path)
            for reading in self._within(inner, path, time, depth - 1):
                yield reading._replace(value=None) if self._is_bad(reading.name, roles) else reading
            return
        if isinstance(variant := roles.get("value", content), dict) and "Body" in variant:  # as in OPC UA 1.04
            roles["value"] = variant["Body"]
        if "status" in roles and "value" not in roles and is_bad_status(roles["status"]) and self._names.ending(path):
            roles["value"] = None  # OPC UA leaves out a value that is bad
        if "value" in roles and not isinstance(roles["value"], dict | list):
            given = _text(str(roles["asset"])) if isinstance(roles.get("asset"), str | int) else None
            known = (given and self._names.ending(given)) or self._names.ending(path)
            if name := known or (self._newcomers and given):
                yield MessageReading(time, name, None if self._is_bad(name, roles) else _value(roles["value"]))
                return
        for key, item in content.items():
            if type(item) is float and (name := self._names.exact(key)):  # the common case, made quick
                yield MessageReading(time, name, item)
            else:
                yield from self._within(item, f"{path}/{key}", time, depth - 1)

    def _is_bad(self, name: str, roles: dict[str, Any]) -> bool:
        bad = "quality" in roles and self._qualities.is_bad(name, roles["quality"])
        return bad or is_bad_status(roles.get("status"))

    def _find_role(self, key: str) -> str | None:
        if key == self._time_key:
            return "time"
        if self._names.exact(key):
            return None
        if self._time_key is None and (is_time_name(key) or plain_name(key) == "sourcetimestamp"):
            return "time"
        patterns = {"value": f"v|{VALUE}", "asset": _ASSET, "quality": "q|quality", "status": "status(code)?"}
        return next((role for role, pattern in patterns.items() if re.fullmatch(pattern, plain_name(key))), None)


def _decoded(payload: bytes) -> str:
    """JSON should be UTF-8, but a controller may write a unit such as °C in its own code page."""
    try:
        return payload.decode(marked_encoding(payload) or "utf-8").removeprefix("\ufeff").strip()
    except UnicodeDecodeError:
        if payload.lstrip().startswith((b"{", b"[")):
            return western_text(payload).strip()
        raise PayloadError("being neither text nor Sparkplug B") from None


def _lines(text: str) -> list[Any]:
    try:
        return [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError):
        raise PayloadError("holding JSON that is not valid") from None


def _value(content: Any) -> float | str | None:
    if isinstance(content, str):
        return _text(content)
    return float(content) if isinstance(content, int | float) and abs(content) < 1e300 else None


def _text(text: str) -> str:
    """JSON can spell half a character, which no table can hold."""
    return text[:_LONGEST_TEXT].encode(errors="replace").decode()
