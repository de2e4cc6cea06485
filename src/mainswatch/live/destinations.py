"""Where alerts go: a file or syslog, and the choice among all destinations."""

import os
import re
import socket
import ssl
import sys
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.evidence.wording import listed
from mainswatch.export.alerts import Alert
from mainswatch.live.addresses import Address, from_environment, is_address, parse_address, tls_context
from mainswatch.live.mail import Mail
from mainswatch.live.sending import TIMEOUT, WRITERS, Destination
from mainswatch.live.webhook import Webhook

_PORTS = {"syslog": 514, "syslog+tcp": 514, "syslog+tls": 6514, "http": 80, "https": 443}
_PORTS |= {"smtp": 25, "smtp+starttls": 587, "smtps": 465}


def open_destination(text: str, form: str | None, ca_file: Path | None) -> Destination:
    """`FORMAT=` before an address overrides `form`. Nothing is connected to until there is an alert to send."""
    if (own := re.fullmatch(r"(\w+)=((?:env:|[a-z+]+://).*)", text, re.DOTALL)) is not None:
        form, text = own.groups()
        if form not in WRITERS:
            raise InputError(f"--alert: the format {form!r} is unknown. It takes {listed(list(WRITERS), 9)}.")
    given = from_environment(text, "--alert")
    if given == "-":
        return Stdout("stdout", form or "ocsf")
    if not is_address(given):
        if given != text:
            raise InputError(f"--alert {text}: that variable does not hold an address. Start it with https://.")
        return AlertFile(Path(given), form or "ocsf")
    address = parse_address(given, "--alert", _PORTS)
    tls = tls_context(ca_file) if address.scheme in ("https", "syslog+tls", "smtps", "smtp+starttls") else None
    if address.scheme.startswith("syslog"):
        return Syslog(address, form or "cef", tls)
    if address.scheme.startswith("smtp"):
        return Mail(address, tls)
    return Webhook(address, form or "ocsf", tls, None if given == text else f"{text.removeprefix('env:')}_TOKEN")


class Stdout(Destination):
    def send(self, alert: Alert) -> None:
        sys.stdout.buffer.write(self.text(alert) + b"\n")
        sys.stdout.buffer.flush()


class AlertFile(Destination):
    """Opened anew for each alert, so it may be rotated. A line that a crash cut short is completed, not repeated."""

    def __init__(self, path: Path, form: str) -> None:
        if path.is_dir() or not path.parent.is_dir():
            fault = "this is a folder" if path.is_dir() else f"there is no folder {path.parent}"
            raise InputError(f"{path}: {fault}. Give --alert a file to append to.")
        super().__init__(str(path.absolute()), form)
        self._path = path

    def send(self, alert: Alert) -> None:
        line = self.text(alert) + b"\n"
        plain = self._path.is_file() or not self._path.exists()
        with self._path.open("a+b" if plain else "ab") as stream:
            if plain:
                stream.seek(max(stream.seek(0, os.SEEK_END) - len(line) - 1, 0))
                line = _still_to_write(line, stream.read())
            stream.write(line)
            stream.flush()
            if plain:
                os.fsync(stream.fileno())


def _still_to_write(line: bytes, tail: bytes) -> bytes:
    if tail.endswith(line):
        return b""
    begun = tail.rpartition(b"\n")[2]
    return line[len(begun) :] if line.startswith(begun) else b"\n" + line


class Syslog(Destination):
    """RFC 5424 messages: a datagram each, a line each over TCP, or counted as in RFC 5425 over TLS."""

    _FACILITY = 16  # local0
    _LONGEST = 8000
    """rsyslog cuts a message at 8,096 bytes unless it is told otherwise."""

    def __init__(self, address: Address, form: str, tls: ssl.SSLContext | None) -> None:
        super().__init__(address.label, form)
        self._address, self._tls = address, tls
        self._host = re.sub(r"[^!-~]", "", socket.gethostname())[:255] or "-"

    def send(self, alert: Alert) -> None:
        level = 5 if alert.phase == "closed" else {"critical": 1, "high": 2, "medium": 3, "low": 4}[alert.severity]
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        header = f"<{8 * self._FACILITY + level}>1 {now} {self._host} mainswatch - {alert.phase} - "
        message = header.encode() + self._within(alert, self._LONGEST - len(header))
        if self._address.scheme == "syslog":
            self._send_datagram(message)
        else:
            self._send_stream(b"%d %s" % (len(message), message) if self._tls else message + b"\n")

    def _within(self, alert: Alert, room: int) -> bytes:
        """Assets go first, and then details, so that what is left can still be parsed."""
        for count in (alert.most_assets, 20, 10, 5, 2, 1):
            if len(text := self.text(replace(alert, most_assets=count))) <= room:
                return text
        review = alert.review and replace(alert.review, note=alert.review.note[:120])
        brief = replace(alert.incident, details={}, summary=alert.incident.summary[:120])
        return self.text(replace(alert, incident=brief, most_assets=0, review=review))[:room]

    def _send_datagram(self, message: bytes) -> None:
        family, kind, _, _, peer = socket.getaddrinfo(self._address.host, self._address.port, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as link:
            link.connect(peer)
            link.send(message)
            _await_objection(link, 0.05)

    def _send_stream(self, frame: bytes) -> None:
        """A connection for each alert: writing to an old one succeeds even if the receiver has died."""
        with socket.create_connection((self._address.host, self._address.port), TIMEOUT) as link:
            if self._tls is None:
                link.sendall(frame)
                link.shutdown(socket.SHUT_WR)
                _await_objection(link, 0.5)
                return
            with self._tls.wrap_socket(link, server_hostname=self._address.host) as secured:
                secured.sendall(frame)
                secured.settimeout(0.5)
                with suppress(TimeoutError, ssl.SSLEOFError):
                    secured.unwrap()


def _await_objection(link: socket.socket, seconds: float) -> None:
    """Syslog has no acknowledgement, but a closed port or a reset raises here."""
    link.settimeout(seconds)
    with suppress(TimeoutError):
        link.recv(1)
