"""Prometheus metrics at /metrics, and a health check at /health."""

import json
import re
import socket
import socketserver
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mainswatch.errors import InputError
from mainswatch.evidence.clock import SECOND
from mainswatch.live.addresses import cause_of
from mainswatch.live.database import Database
from mainswatch.live.health import Watched, problems
from mainswatch.live.outbox import waiting
from mainswatch.live.trouble import log


class _Collector(Collector):
    def __init__(self, watch: Watched) -> None:
        self._watch = watch

    def collect(self) -> Iterator[Metric]:
        watch = self._watch
        yield GaugeMetricFamily("mainswatch_healthy", "Whether /health answers 200", float(not problems(watch)))
        yield CounterMetricFamily("mainswatch_store_commits", "Commits to the store", watch.commits)
        yield CounterMetricFamily("mainswatch_store_failures", "Commits that failed", watch.trouble.failures)
        yield from self._of_feeds()
        sent = {courier.name: courier.delivered for courier in watch.couriers}
        yield _family("alerts_delivered_total", "Alerts delivered", "destination", sent)
        failed = {courier.name: courier.trouble.failures for courier in watch.couriers}
        yield _family("alert_failures_total", "Deliveries that failed", "destination", failed)
        with suppress(InputError), closing(Database(watch.settings.store)) as database:
            left = dict.fromkeys(sent, 0) | waiting(database)
            yield _family("alerts_waiting", "Alerts in the outbox", "destination", left)

    def _of_feeds(self) -> Iterator[Metric]:
        feeds = {feed.plan.name or feed.plan.model_state.detector.kind: feed for feed in self._watch.feeds}
        measures: list[tuple[str, str, Any]] = [
            ("windows_total", "Windows judged", lambda feed: feed.judge.windows),
            ("score", "The score of the last window", lambda feed: feed.judge.score),
            ("limit", "The score above which a window alarms", lambda feed: feed.judge.scanner.tracker.threshold),
            ("incident_open", "Whether an incident is open", lambda feed: bool(feed.judge.scanner.openings)),
            ("judged_until_seconds", "On the data's clock", lambda f: f.judge.span and f.judge.span.end / SECOND),
            ("source_quiet_seconds", "Since new data last came", lambda feed: time.monotonic() - feed.heard_at),
            ("assets_silent", "Tags without usable readings", lambda feed: len(feed.silent_assets)),
            ("source_up", "Whether the source can be read", lambda feed: feed.source.trouble.cause is None),
        ]
        for name, meaning, measure in measures:
            yield _family(name, meaning, "feed", {label: measure(feed) for label, feed in feeds.items()})


def _family(name: str, meaning: str, label: str, values: dict[str, Any]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"mainswatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], float(value))
    return family


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, watch: Watched) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.watch, self.registry = watch, CollectorRegistry()
        self.registry.register(_Collector(watch))
        ProcessCollector(registry=self.registry)

    def handle_error(self, *_: object) -> None:
        """A scraper that hangs up is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        match self.path.partition("?")[0]:
            case "/metrics":
                self._answer(200, "text/plain; version=0.0.4; charset=utf-8", generate_latest(self.server.registry))
            case "/health":
                found = problems(self.server.watch)
                body = json.dumps({"healthy": not found, "problems": found}).encode() + b"\n"
                self._answer(503 if found else 200, "application/json", body)
            case _:
                self._answer(404, "text/plain", b"There are /metrics and /health.\n")

    def _answer(self, status: int, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        """Requests are not logged."""


@contextmanager
def serving(watch: Watched, where: str) -> Iterator[None]:
    """`where` is `PORT`, on loopback, or `HOST:PORT`."""
    found = re.fullmatch(r"(?:\[?([\w.:%-]*?)\]?:)?([0-9]{1,5})", where.strip(), re.ASCII)
    if not found or int(found[2]) > 65535:
        raise InputError("--metrics takes a port, such as 9464, or HOST:PORT to listen beyond this machine.")
    host = found[1] or "127.0.0.1"
    try:
        server = _Server(host, int(found[2]), watch)
    except OSError as error:
        raise InputError(f"--metrics {where}: cannot listen there: {cause_of(error)}. Choose another port.") from error
    with server:
        threading.Thread(target=server.serve_forever, args=[0.25], name="metrics", daemon=True).start()
        log.info("Metrics at http://%s:%d/metrics", f"[{host}]" if ":" in host else host, server.server_address[1])
        try:
            yield
        finally:
            server.shutdown()
