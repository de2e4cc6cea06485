"""Where the console listens, and the server that runs it."""

import ipaddress
import os
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from mainswatch.console.access import Console
from mainswatch.console.app import create_app
from mainswatch.errors import InputError
from mainswatch.live.addresses import cause_of
from mainswatch.live.database import Database

MOST_CONNECTIONS = 500
KEY_PASSWORD = "MAINSWATCH_TLS_KEY_PASSWORD"


@dataclass(frozen=True)
class Listener:
    port: int
    host: str = "127.0.0.1"
    certificate: Path | None = None
    key: Path | None = None
    behind_proxy: bool = False
    names: Sequence[str] = ()

    def bind(self) -> socket.socket:
        """Refuses to send passwords over a network in the clear."""
        if self.key and not self.certificate:
            raise InputError("--key goes with --certificate. Give both.")
        if self.behind_proxy and not self.names:
            raise InputError("--behind-proxy needs --name, the host name under which people reach the proxy.")
        try:
            family, _, _, _, address = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)[0]
            if not (ipaddress.ip_address(address[0]).is_loopback or self.certificate or self.behind_proxy):
                raise InputError(
                    f"--host {self.host}: passwords would cross the network in the clear. Give --certificate and "
                    "--key, or --behind-proxy if a proxy adds TLS."
                )
            return socket.create_server(address, family=family)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Cannot listen on {self.host}, port {self.port}: {cause_of(error)}. Give another --host or --port."
            ) from error


@contextmanager
def serving(folder: Path, listener: Listener) -> Iterator[str]:
    """Serves in the background, and gives the address."""
    # While the store keeps a write-ahead log, no page can hold up a watch, not even one that is starting.
    with listener.bind() as port, closing(Database(folder, upgrade=True)) as database:
        database.keep_log()
        secure = listener.certificate is not None or listener.behind_proxy
        names = [listener.host, *listener.names, *([socket.gethostname()] if listener.certificate else [])]
        config = uvicorn.Config(
            create_app(Console(folder, names, secure)),
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            lifespan="off",
            proxy_headers=listener.behind_proxy,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=2,
            ssl_certfile=listener.certificate,
            ssl_keyfile=listener.key,
            ssl_keyfile_password=os.environ.get(KEY_PASSWORD, "-"),  # without one, OpenSSL would ask at the terminal
        )
        try:
            config.load()
        except OSError as error:
            raise InputError(
                f"{listener.certificate}: this certificate and its key cannot be used: {cause_of(error)}. Give both in "
                f"PEM, and set {KEY_PASSWORD} if the key is encrypted."
            ) from error
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=[[port]], name="console", daemon=True)
        host = f"[{listener.host}]" if ":" in listener.host else listener.host
        address = f"{'https' if listener.certificate else 'http'}://{host}:{port.getsockname()[1]}/"
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()
