"""A subscription to an MQTT broker. A message is acknowledged only once it is in the store."""

import queue
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from mainswatch.errors import InputError
from mainswatch.evidence.wording import listed
from mainswatch.live.addresses import Address, cause_of, tls_context
from mainswatch.live.sources.base import Source
from mainswatch.live.sources.payloads import PayloadError, Payloads
from mainswatch.live.sources.sparkplug import Sparkplug
from mainswatch.live.trouble import log
from mainswatch.read.ingest.messages import MessageReading
from mainswatch.read.ingest.tables import TableIngest

LOGIN = "MAINSWATCH_MQTT"
SESSION_SECONDS = 7 * 86_400
"""For how long the broker is asked to keep messages for a watch that is away."""
MOST_WAITING = 50_000
KEEP_ALIVE = 30
_STALLED = 0.05
"""A broker sends only so many messages ahead of their acknowledgements, so after a pause this long, they are due."""
_FEWEST_IN_FLIGHT = 10


class _Gathered(NamedTuple):
    timed: list[MessageReading]
    untimed: list[MessageReading]
    changes: list[MessageReading]
    """They have their sender's time, and hold until the next."""


class _Client(paho.Client):
    """It serves one connection. Whatever a broken peer sends costs that connection, and no more."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.lost, self.answered = threading.Event(), False

    def loop_forever(self, *arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):
            super().loop_forever(*arguments, **keywords)
        self.lost.set()


class MqttSource(Source):
    outlives_bad_input = True

    def __init__(
        self,
        address: Address,
        ingest: TableIngest,
        payloads: Payloads,
        sparkplug: Sparkplug,
        client_id: str,
        ca_file: Path | None,
    ) -> None:
        super().__init__(address.label)
        self._address, self._ingest, self._payloads, self._client_id = address, ingest, payloads, client_id
        self._sparkplug = sparkplug
        self._topic = _topic_filter(address)
        self._login = address.login(LOGIN)
        self._tls = tls_context(ca_file) if address.scheme == "mqtts" else None
        self._protocol = paho.MQTTv5
        self._arrived: queue.Queue[tuple[paho.Client, paho.MQTTMessage, float]] = queue.Queue(MOST_WAITING)
        self._unacknowledged: list[tuple[paho.Client, int, int]] = []
        self._last_at, self._pumped = 0.0, False
        self._connection: paho.Client | None = None
        """The one that brought the last value that holds."""
        self._refusal: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, name=self.label, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(1)

    def pump(self) -> bool:
        """Messages are cheaper in bulk, so unless there is a backlog, every second call lets them gather."""
        count = self._arrived.qsize()
        self._pumped = count > (MOST_WAITING // 2 if self._pumped else 0)
        if not self._pumped:
            return False
        gathered = _Gathered([], [], [])
        for _ in range(count):
            client, message, self._last_at = self._arrived.get()
            if message.qos:
                self._unacknowledged.append((client, message.mid, message.qos))
            found = self._read(message, datetime.fromtimestamp(self._last_at, UTC))
            if (found.untimed or found.changes) and client is not self._connection:
                self._take(gathered)
                self._connection, gathered = client, _Gathered([], [], [])
                self._ingest.interrupt()
            for readings, more in zip(gathered, found, strict=True):
                readings.extend(more)
        self._take(gathered)
        return True

    def _read(self, message: paho.MQTTMessage, arrived: datetime) -> _Gathered:
        topic, payload = message.topic, bytes(message.payload)
        if topic.startswith("spBv1.0/") and (changes := self._sparkplug.readings(topic, payload, arrived)) is not None:
            return _Gathered([], [], [] if message.retain else changes)
        try:
            readings, cause = self._payloads.readings(topic, payload, arrived), "holding no reading of the model's"
        except PayloadError as error:
            readings, cause = [], str(error)
        if not readings:
            self._ingest.passed_over(f"{self.label}, topic {topic[:100]!r}", cause)
        # A retained value without a time may be of any age.
        untimed = [] if message.retain else [reading for reading in readings if reading.time is arrived]
        return _Gathered([reading for reading in readings if reading.time is not arrived], untimed, [])

    def _take(self, gathered: _Gathered) -> None:
        self._ingest.take(gathered.timed, self.label, held=False)
        self._ingest.take(gathered.untimed, self.label, held=True, timed=False)
        self._ingest.take(gathered.changes, self.label, held=True)

    def warnings(self) -> list[str]:
        found = [
            f"{self.label}: {first[:100]!r} and {other[:100]!r} both give {name}. Only the first is read. "
            "Give --source a topic that leaves one out."
            for name, (first, other) in (self._payloads.rivals | self._sparkplug.rivals).items()
        ]
        if unborn := [repr(sender[:100]) for sender in sorted(self._sparkplug.unborn)]:
            found.append(
                f"{self.label}: the values of {listed(unborn, 3)} cannot be named without a Sparkplug birth, so they "
                "are not watched. Have the node send its birth again."
            )
        return found

    def position(self) -> Any:
        """The broker knows a session by its client's id, so that moves with the store."""
        return {"client": self._client_id, "topic": self._address.path, "births": self._sparkplug.births}

    @property
    def needs_commit(self) -> bool:
        return len(self._unacknowledged) >= _FEWEST_IN_FLIGHT and time.time() - self._last_at > _STALLED

    def committed(self) -> None:
        """Each connection has a client of its own, so a number from an old one never reaches a new one."""
        for client, number, quality in self._unacknowledged:
            client.ack(number, quality)
        self._unacknowledged = []

    def _stay_connected(self) -> None:
        while not self._closing.is_set():
            self._refusal = None
            try:
                self._converse(self._client())
                cause = self._refusal or "the connection was lost"
            except (OSError, ValueError) as error:
                cause = cause_of(error)
            if not self._closing.is_set():
                self._closing.wait(self.trouble.failed(cause))

    def _converse(self, client: _Client) -> None:
        lasting: dict[str, Any] = {}
        if self._protocol == paho.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval, properties.ReceiveMaximum = SESSION_SECONDS, MOST_WAITING
            lasting = {"clean_start": False, "properties": properties}
        client.connect(self._address.host, self._address.port, KEEP_ALIVE, **lasting)
        client.loop_start()
        while not (client.lost.is_set() or self._refusal or self._closing.wait(0.1)):
            pass
        if client.lost.is_set() and not client.answered:  # some old brokers just hang up on MQTT 5
            self._protocol = paho.MQTTv311 if self._protocol == paho.MQTTv5 else paho.MQTTv5
        client.disconnect()
        client.lost.wait(1)

    def _client(self) -> _Client:
        client = _Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if self._protocol == paho.MQTTv5 else False,
            protocol=self._protocol,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if self._login[0]:
            client.username_pw_set(*self._login)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_connect, client.on_subscribe, client.on_message = (
            self._on_connect,
            self._on_subscribe,
            self._on_message,
        )
        return client

    def _on_connect(self, client: Any, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        client.answered = True
        if not reason.is_failure:
            client.subscribe(self._topic, qos=1)
        elif reason == "Unsupported protocol version":
            self._protocol, self._refusal = paho.MQTTv311, "it does not speak MQTT 5, so 3.1.1 is used"
        else:
            self._refusal = f"the broker refused ({reason}); check {LOGIN}_USERNAME and {LOGIN}_PASSWORD"

    def _on_subscribe(self, _: Any, __: Any, ___: Any, reasons: list[ReasonCode], ____: Any) -> None:
        if reasons[0].is_failure:
            self._refusal = f"the broker refused the subscription ({reasons[0]})"
        else:
            self.trouble.mended()
            log.info("%s: subscribed.", self.label)

    def _on_message(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        while not self._closing.is_set():
            with suppress(queue.Full):
                return self._arrived.put((client, message, time.time()), timeout=0.25)
        return None


def _topic_filter(address: Address) -> str:
    topic = unquote(address.path.removeprefix("/")) or "#"
    levels = topic.split("/")
    if "\0" in topic or "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        raise InputError(f"{address.label}: its topic is not valid. + must be a whole level, and # the whole last one.")
    return topic
