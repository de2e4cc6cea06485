"""The source and the ingest that a `--source` stands for."""

import hashlib
import socket
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mainswatch.errors import InputError, require_extra
from mainswatch.live.addresses import is_address, parse_address
from mainswatch.live.plan import SOURCE_PORTS, FeedPlan, Settings
from mainswatch.live.sources.base import Source
from mainswatch.live.sources.file import FileSource
from mainswatch.live.sources.folder import FolderSource
from mainswatch.live.sources.pipe import PipeSource
from mainswatch.read.ingest.base import Ingest


def open_ingest(plan: FeedPlan, settings: Settings, stored: Callable[[type[Any]], Any]) -> Ingest:
    """`stored` gives the state to go on from, as the type that it is told, or None."""
    if plan.model_state.detector.kind == "network":
        from mainswatch.read.ingest.captures import CaptureIngest, CaptureState

        return CaptureIngest(plan.options, plan.piped, stored(CaptureState))
    from mainswatch.read.ingest.tables import Arrival, TableIngest, TableState
    from mainswatch.read.readings.context import ReadContext

    pushed = is_address(plan.source)
    arrival = Arrival(settings.lateness, pushed, in_turn=pushed or not Path(plan.source).is_dir())
    expected = plan.model_state.expectation()
    if not pushed and (plan.options.points is not None or expected.from_wire):
        from mainswatch.read.ingest.wire import WireIngest, WireState

        contexts, in_turn = partial(ReadContext, plan.options, expected), Arrival(settings.lateness)
        return WireIngest(contexts, plan.source_label, in_turn, plan.piped, stored(WireState))
    return TableIngest(ReadContext(plan.options, expected), plan.source_label, arrival, stored(TableState))


def check_source(plan: FeedPlan, settings: Settings) -> None:
    """Refuse what can never work, before a store is made."""
    plan.options.period(plan.model_state.origin.zone)
    if plan.options.points is not None:
        from mainswatch.read.captures.point_list import read_point_list

        if is_address(plan.source) or plan.model_state.detector.kind != "process":
            raise InputError("--points reads a plant's tags from a capture, for a plant's model. Leave it out.")
        read_point_list(plan.options.points)
    if is_address(plan.source):
        address = parse_address(plan.source, "--source", SOURCE_PORTS)
        if plan.model_state.detector.kind == "network":
            raise InputError(f"{address.label} gives readings, but the model is for captures. Give a file, or -.")
        if settings.once:
            raise InputError(f"{address.label} has no end, so --once would never stop. Leave it out.")
        if address.scheme == "opc.tcp":
            require_extra("opcua", "asyncua", "An OPC UA source")
        else:
            require_extra("live", "paho", "An MQTT source")
            require_extra("live", "google.protobuf", "An MQTT source")
    elif not plan.piped:
        path = Path(plan.source)
        if not plan.source or (not path.exists() and (settings.once or not path.parent.is_dir())):
            raise InputError(f"{plan.source}: there is no such file or folder. Check --source.")
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path}: this is neither a file nor a folder. Check --source, or give - for stdin.")
        if path.resolve() == settings.store.resolve():
            raise InputError(f"{path}: this is both the source and the store. Give --store a folder of its own.")


def open_source(plan: FeedPlan, settings: Settings, ingest: Ingest, position: Any) -> Source:
    """Nothing is read or connected to yet."""
    if is_address(plan.source):
        return _subscription(plan, settings, ingest, position)
    if plan.piped:
        return PipeSource(None if plan.source == "-" else Path(plan.source), ingest)
    if (path := Path(plan.source)).is_dir():
        ours = [settings.store, *(Path(alert) for alert in settings.alerts if not is_address(alert))]
        return FolderSource(path, ingest, position, ours, gathers=plan.model_state.detector.kind == "meters")
    return FileSource(path, ingest, position)


def _subscription(plan: FeedPlan, settings: Settings, ingest: Any, position: Any) -> Source:
    address = parse_address(plan.source, "--source", SOURCE_PORTS)
    if address.scheme == "opc.tcp":
        from mainswatch.live.sources.opcua import OpcUaSource

        return OpcUaSource(address, ingest, plan.model_state.learned.assets)
    from mainswatch.live.sources.mqtt import MqttSource
    from mainswatch.live.sources.names import Names
    from mainswatch.live.sources.payloads import Payloads
    from mainswatch.live.sources.sparkplug import Sparkplug

    watcher = repr((socket.gethostname(), str(settings.store.resolve()), plan.name, address.path))
    client_id = "mainswatch" + hashlib.sha256(watcher.encode()).hexdigest()[:13]  # every broker takes 23 characters
    before = position if position and position.get("topic") == address.path else {}
    names, fleet = Names(plan.model_state.learned.assets), plan.model_state.detector.kind == "meters"
    payloads = Payloads(names, next(iter(plan.options.time_column), None), newcomers=fleet)
    sparkplug = Sparkplug(names, before.get("births", {}))
    return MqttSource(address, ingest, payloads, sparkplug, before.get("client", client_id), settings.ca_file)
