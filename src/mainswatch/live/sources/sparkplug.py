"""Readings from the messages of Sparkplug B. Births give the names and types that later messages leave out."""

from datetime import datetime
from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from mainswatch.live.sources.names import Names
from mainswatch.read.ingest.messages import MessageReading

_GOOD = 192
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""By data type. Signed numbers travel in unsigned fields."""
_MOST_NODES = 1000
_VALUES = {"int": (10, "uint32"), "long": (11, "uint64"), "float": (12, "float"), "double": (13, "double")}
_VALUES |= {"boolean": (14, "bool"), "string": (15, "bytes")}
_SCHEMA = {
    "Property": {"int": (3, "uint32")},
    "Properties": {"keys": (1, "bytes[]"), "values": (2, "Property[]")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "Properties"),
        **_VALUES,
    },
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric[]")},
}
"""The fields that are read, with their numbers and types."""


@cache
def _payload_class() -> Any:
    file, fields = descriptor_pb2.FileDescriptorProto(name="sparkplug"), descriptor_pb2.FieldDescriptorProto
    for name, members in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for member, (number, spelt) in members.items():
            kind, label = spelt.removesuffix("[]"), "LABEL_REPEATED" if spelt.endswith("[]") else "LABEL_OPTIONAL"
            field = message.field.add(name=member, number=number, label=getattr(fields, label))
            if kind in _SCHEMA:
                field.type, field.type_name = fields.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(fields, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


class Sparkplug:
    """`births` is what an earlier one knew. It is plain JSON, and holds only the model's tags."""

    def __init__(self, names: Names, births: dict[str, Any]) -> None:
        self._names, self.births = names, births
        self.unborn: set[str] = set()
        """The nodes and devices that send aliases, and whose birth was missed."""
        self.rivals: dict[str, tuple[str, str]] = {}
        self._paths: dict[str, str] = {}

    def readings(self, topic: str, payload: bytes, arrived: datetime) -> list[MessageReading] | None:
        """None if it is not a message of Sparkplug."""
        _, group, kind, *device = levels if len(levels := topic.split("/")) > 2 else ["", "", ""]
        if group == "STATE" or kind in ("NCMD", "DCMD"):
            return []
        try:
            message = _payload_class().FromString(payload)
        except DecodeError:
            return None
        if not device or kind[:1] not in ("N", "D") or kind[1:] not in ("BIRTH", "DATA", "DEATH"):
            return None
        sender, metrics = "/".join([group, *device]), [m for m in message.metrics if not m.is_historical]
        session = next((metric.long or metric.int for metric in metrics if metric.name == b"bdSeq"), None)
        if kind.endswith("DEATH"):
            return self._death(sender, session, arrived)
        if born := kind.endswith("BIRTH"):
            self.unborn.discard(sender)
            if sender in self.births or len(self.births) < 100 * _MOST_NODES:
                self.births[sender] = {"session": session, "aliases": {}, "types": {}}
        birth, found = self.births.get(sender), []
        for metric in metrics:
            if not (tag := self._tag(sender, metric, birth)):
                continue
            if born and birth:
                birth["types"][tag] = metric.datatype
                if metric.HasField("alias"):
                    birth["aliases"][str(metric.alias)] = tag
            # A birth's metric may bear the time of its last change, long ago.
            stamp = (message.timestamp if born else metric.timestamp) or message.timestamp or metric.timestamp
            datatype = metric.datatype or (birth["types"].get(tag, 0) if birth else 0)
            found.append(MessageReading(float(stamp) if stamp else arrived, tag, _value(metric, datatype)))
        return found

    def _tag(self, sender: str, metric: Any, birth: Any) -> str | None:
        if not metric.name:
            if birth is None and len(self.unborn) < _MOST_NODES:
                self.unborn.add(sender)
            return birth["aliases"].get(str(metric.alias)) if birth else None
        path = f"{sender}/{metric.name.decode(errors='replace')}"
        if (tag := self._names.ending(path)) and (first := self._paths.setdefault(tag, path)) != path:
            self.rivals.setdefault(tag, (first, path))
            return None
        return tag

    def _death(self, sender: str, session: int | None, arrived: datetime) -> list[MessageReading]:
        """A node's death was written when it connected, and the broker may send it after the node is back."""
        if session is not None and self.births.get(sender, {}).get("session") not in (None, session):
            return []
        within = [birth for name, birth in self.births.items() if f"{name}/".startswith(f"{sender}/")]
        heard = [tag for tag, path in self._paths.items() if path.startswith(f"{sender}/")]
        return [
            MessageReading(arrived, tag, None) for tag in sorted({*heard, *(t for b in within for t in b["types"])})
        ]


def _value(metric: Any, datatype: int) -> float | str | None:
    properties = dict(zip(metric.properties.keys, metric.properties.values, strict=False))
    field = next(filter(metric.HasField, _VALUES), None)
    if field is None or metric.is_null or (b"Quality" in properties and properties[b"Quality"].int != _GOOD):
        return None
    value = getattr(metric, field)
    if field == "string":
        return str(value[:200].decode(errors="replace"))
    if (bits := _SIGNED_BITS.get(datatype)) and field in ("int", "long"):
        value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return float(value)
