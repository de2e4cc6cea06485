"""A subscription to an OPC UA server. It browses and subscribes; it never writes, and calls no method."""

import asyncio
import logging
import os
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import unquote

from asyncua import Client, ua

from mainswatch.errors import InputError
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.wording import counted, listed
from mainswatch.live.addresses import Address, cause_of
from mainswatch.live.sources.base import Source
from mainswatch.live.sources.names import Names
from mainswatch.live.trouble import log
from mainswatch.read.ingest.lateness import MOST_AHEAD
from mainswatch.read.ingest.messages import MessageReading
from mainswatch.read.ingest.tables import TableIngest

LOGIN, SECURITY = "MAINSWATCH_OPCUA", "MAINSWATCH_OPCUA_SECURITY"
PUBLISH_MS, SAMPLE_MS, QUEUE = 200, 200, 100
MOST_NODES, MOST_WAITING = 200_000, 1_000_000
TIMEOUT, WATCHDOG = 15, 5
_POLICIES = ("Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256", "Basic256", "Basic128Rsa15")
_AT_ONCE = 500
"""Servers limit how many nodes one request may name."""


class _UnusableError(Exception):
    """The server answers, but not with what is needed."""


class OpcUaSource(Source):
    outlives_bad_input = True

    def __init__(self, address: Address, ingest: TableIngest, assets: Sequence[str]) -> None:
        super().__init__(address.label)
        self._ingest, self._assets, self._names = ingest, assets, Names(assets)
        path, _, query = address.path.partition("?")
        self._url, self._login, self._security = address.label + path, address.login(LOGIN), _security()
        self._root = _root(query, self.label)
        self._refused: dict[str, list[str]] = {}
        """The tags that the server would not subscribe to, by its reason."""
        self._tags: dict[Any, str] = {}
        self._first: dict[str, MessageReading] | None = None
        """The values that a new subscription starts with, until all have come."""
        self._arrived: deque[MessageReading | None] = deque(maxlen=MOST_WAITING)
        """None stands before the readings of a new connection."""
        self._dropped = self._pumped = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._stay_connected()), daemon=True)
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # its messages quote addresses and tracebacks

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2)

    def pump(self) -> bool:
        """Readings are cheaper in bulk, so every second call lets them gather."""
        readings: list[MessageReading] = []
        while not self._pumped and self._arrived and (self._arrived[0] is not None or not readings):
            if (reading := self._arrived.popleft()) is None:
                self._ingest.interrupt()
            else:
                readings.append(reading)
        self._ingest.take(readings, self.label, held=True)
        self._pumped = bool(readings)
        return self._pumped

    def warnings(self) -> list[str]:
        return [f"{self.label}: {text}. They are not watched." for text in self._refusals()]

    def _refusals(self) -> list[str]:
        return [
            f"it answered {reason} for {counted(len(tags), 'tag')} ({listed(tags, 3)})"
            for reason, tags in self._refused.items()
        ]

    def datachange_notification(self, node: Any, value: Any, data: Any) -> None:
        sample = data.monitored_item.Value
        stamp = sample.SourceTimestamp or sample.ServerTimestamp or datetime.now(UTC)
        good = isinstance(value, int | float | str) and (sample.StatusCode is None or sample.StatusCode.is_good())
        known = (value if isinstance(value, str) else float(value)) if good else None
        reading = MessageReading(stamp.replace(tzinfo=stamp.tzinfo or UTC), self._tags[node.nodeid], known)
        if self._first is not None and (reading.name in self._first or len(self._first) == len(self._tags)):
            self._begin()
        if self._first is None:
            self._arrived.append(reading)
        else:
            self._first[reading.name] = reading

    def status_change_notification(self, _: Any) -> None:
        self._dropped = True

    def _begin(self) -> None:
        """Each first value bears the time of its last change, maybe long ago. They all hold at the latest of those."""
        if self._first:
            first, edge = self._first.values(), str(datetime.now(UTC) + timedelta(seconds=MOST_AHEAD / SECOND))
            times = sorted((reading.time for reading in first), key=str)
            believed = [time for time in times if str(time) <= edge]
            latest = (believed if 2 * len(believed) >= len(times) else times)[-1]
            self._arrived.extend([None, *(reading._replace(time=latest) for reading in first)])
            self._first = None

    async def _stay_connected(self) -> None:
        while not self._closing.is_set():
            client = Client(self._url, timeout=TIMEOUT, watchdog_intervall=WATCHDOG)
            try:
                await self._converse(client)
                wait = 0.0
            except Exception as error:  # what a broken peer sends must cost a connection, and no more
                wait = self.trouble.failed(_cause(error))
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 1)
            await asyncio.to_thread(self._closing.wait, wait)

    async def _converse(self, client: Any) -> None:
        client.name = client.description = "Mainswatch"
        client.application_uri, client.session_timeout = "urn:mainswatch", 60_000
        if user := self._login[0]:
            client.set_user(user)
            client.set_password(self._login[1] or "")
        if self._security:
            await client.set_security_string(self._security)
        await client.connect()
        await self._subscribe(client)
        self.trouble.mended()
        log.info("%s: subscribed to %s.", self.label, counted(len(self._tags), "tag"))
        while not self._closing.is_set():
            await asyncio.sleep(0.25)
            if self._first and len(self._first) == len(self._tags):
                self._begin()
            await client.check_connection()
            if self._dropped:
                raise ConnectionError

    async def _subscribe(self, client: Any) -> None:
        self._tags, self._first, self._dropped = await self._find(client), {}, False
        subscription, wanted = await client.create_subscription(PUBLISH_MS, self), list(self._tags)
        at_once, names, refused = await _most_per_call(client), set(self._tags.values()), dict[str, list[str]]()
        for start in range(0, len(wanted), at_once):
            nodes = [client.get_node(node) for node in wanted[start : start + at_once]]
            handles = await subscription.subscribe_data_change(nodes, queuesize=QUEUE, sampling_interval=SAMPLE_MS)
            for node, handle in zip(nodes, handles, strict=True):
                if not isinstance(handle, int):
                    refused.setdefault(handle.name, []).append(self._tags.pop(node.nodeid))
        self._refused = refused
        if refused and not self._tags:
            raise _UnusableError("; ".join(self._refusals()))
        if not self._tags:
            raise _UnusableError(f"it has no variable named like the model's tags, such as {self._assets[0]!r}")
        if missing := sorted(set(self._assets) - names):
            log.warning("%s: it has no variable for %s.", self.label, listed(missing))

    async def _find(self, client: Any) -> dict[Any, str]:
        """A node for each tag: the one whose id the tag is, or else the first whose path or id ends in the tag."""
        found = {name: node for name in self._assets if (node := _node_id(name))}
        level, seen, doubled = [(self._root, "")], {self._root}, set()
        while level and len(found) < len(self._assets) and len(seen) < MOST_NODES:
            parents, level = level, []
            for parent, path in parents:
                for child in await client.get_node(parent).get_children_descriptions():
                    node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex, child.NodeId.NodeIdType)
                    if node in seen or not node.NamespaceIndex or child.NodeClass == ua.NodeClass.Method:
                        continue
                    seen.add(node)
                    own = f"{path}/{child.BrowseName.Name}"
                    if not (name := self._tag_of(child, own)):
                        level.append((node, own))
                    elif found.setdefault(name, node) != node:
                        doubled.add(name)
        if doubled:
            raise _UnusableError(f"several variables match {listed(sorted(doubled), 3)}; choose a folder with ?node=ID")
        return {node: name for name, node in found.items()}

    def _tag_of(self, child: Any, path: str) -> str | None:
        if child.NodeClass != ua.NodeClass.Variable:
            return None
        identifier = child.NodeId.Identifier if isinstance(child.NodeId.Identifier, str) else ""
        spellings = (path, path.replace("/", "."), identifier, child.DisplayName.Text or "")
        return max(filter(None, map(self._names.ending, spellings)), key=len, default=None)


async def _most_per_call(client: Any) -> int:
    """A server may state no limit, or 0 for none."""
    limit = client.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall)
    with suppress(ua.UaStatusCodeError):
        return min(int(await limit.read_value() or _AT_ONCE), _AT_ONCE)
    return _AT_ONCE


def _security() -> str | None:
    """As asyncua spells it. The standard has underscores in a policy's name, and a URI before it."""
    if not (text := os.environ.get(SECURITY)):
        return None
    if text.count(",") != 4:
        raise InputError(f"{SECURITY} needs five parts: POLICY,MODE,CERTIFICATE,KEY,SERVER_CERTIFICATE.")
    policy, mode, files = text.split(",", 2)
    policy = policy.rpartition("#")[2].strip().replace("_", "")
    if policy not in (known.replace("_", "") for known in (*_POLICIES, "None")):
        raise InputError(f"{SECURITY}: its policy is unknown. It takes {listed(_POLICIES, 5)}.")
    return f"{policy},{mode},{files}"


def _node_id(text: str) -> Any:
    if text.startswith(("ns=", "i=")):
        with suppress(ua.UaError, ValueError):
            return ua.NodeId.from_string(text)
    return None


def _root(query: str, label: str) -> Any:
    if root := _node_id(unquote(query).removeprefix("node=") or "i=85"):
        return root
    raise InputError(f"{label}: all that may follow ? is the folder to look in, such as ?node=ns=2;s=Plant")


def _cause(error: Exception) -> str:
    if isinstance(error, _UnusableError):
        return str(error)
    if isinstance(error, ua.UaStatusCodeError):
        return f"it answered {type(error).__name__}"
    if isinstance(error, ua.UaError):
        return f"no session could be agreed; check {LOGIN}_USERNAME, {LOGIN}_PASSWORD and {SECURITY}"
    lost = isinstance(error, ConnectionError) and not error.errno
    return "the connection was lost" if lost else cause_of(error)
