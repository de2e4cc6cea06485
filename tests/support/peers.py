"""Real peers on loopback that can stop and start again: a broker, an OPC UA server, syslog and a webhook."""

import asyncio
import datetime
import http.server
import ipaddress
import os
import shutil
import socket
import socketserver
import ssl
import subprocess
import threading
from contextlib import suppress

import pytest

from tests.support.watching import PATIENCE, wait_for

HOST = "127.0.0.1"


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def certificate(folder, name="peer", uri="urn:peer"):
    """A self-signed certificate for loopback, and its key, as PEM files."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key, now = rsa.generate_private_key(65537, 2048), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = [x509.IPAddress(ipaddress.ip_address(HOST)), x509.UniformResourceIdentifier(uri)]
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(x509.SubjectAlternativeName(names), critical=False).sign(key, hashes.SHA256())
    pem, paths = serialization.Encoding.PEM, (folder / f"{name}.pem", folder / f"{name}-key.pem")
    paths[0].write_bytes(signed.public_bytes(pem))
    paths[1].write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    return paths


class Receiver:
    """Keeps each message in `received`."""

    server_class = socketserver.TCPServer
    client = None
    """The certificate that a client must show."""

    def __init__(self, keys=None):
        self.received, self.port, self._keys, self._server = [], free_port(), keys, None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        class Server(self.server_class):
            allow_reuse_address, owner = True, self

            def handle_error(self, *_):
                pass

        self._server = Server((HOST, self.port), self.Handler)
        if self._keys:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*self._keys)
            if self.client:
                context.verify_mode = ssl.CERT_REQUIRED
                context.load_verify_locations(self.client)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()


class TcpSyslog(Receiver):
    """It takes both framings of RFC 6587."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while first := self.rfile.read(1):
                if first == b"<":
                    message = first + self.rfile.readline().removesuffix(b"\n")
                else:
                    message = self.rfile.read(int(first + b"".join(iter(lambda: self.rfile.read(1), b" "))))
                self.server.owner.received.append(message.decode())


class UdpSyslog(Receiver):
    server_class = socketserver.UDPServer

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.server.owner.received.append(self.request[0].decode())


class Webhook(Receiver):
    """`answer` gives the status for a body. `requests` has the path and headers of every request."""

    def __init__(self, keys=None, answer=lambda body: 204, location=None, headers=(), reason=""):
        super().__init__(keys)
        self.headers, self.reason = dict(headers), reason
        self.answer, self.location, self.requests = answer, location, []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            hook, body = self.server.owner, self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            hook.requests.append((self.path, dict(self.headers)))
            if (status := hook.answer(body)) < 300:
                hook.received.append(body)
            self.send_response(status)
            if hook.location:
                self.send_header("Location", hook.location)
            for header in hook.headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(hook.reason.encode())

        do_GET = do_POST

        def log_message(self, *_):
            pass


class Broker:
    """Mosquitto. It keeps sessions over a restart; with `keys` it speaks TLS, and with `login` it asks for that."""

    def __init__(self, folder, keys=None, login=None, client=None):
        self._program = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        if not self._program:
            pytest.skip("mosquitto is not installed")
        self.port, self._keys, self._login, self._config = free_port(), keys, login, folder / "mosquitto.conf"
        lines = ["user root", "persistence true", f"persistence_location {folder}/", "max_queued_messages 0"]
        lines += [f"listener {self.port} {HOST}", f"allow_anonymous {str(not login).lower()}"]
        if keys:
            lines += [f"certfile {keys[0]}", f"keyfile {keys[1]}"]
        if client:
            lines += [f"cafile {client}", "require_certificate true"]
        if login:
            subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "passwords", *login], check=True)
            lines.append(f"password_file {folder / 'passwords'}")
        self._config.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_for(lambda: _listens(self._process, self.port), "mosquitto")

    def stop(self):
        self._process.terminate()
        self._process.wait(PATIENCE)

    def publish(self, messages, retain=False):
        """Pairs of a topic and a payload. It returns once the broker has them all."""
        from paho.mqtt.publish import multiple

        login = self._login and dict(zip(("username", "password"), self._login, strict=True))
        tls = self._keys and {"ca_certs": str(self._keys[0])}
        multiple([(topic, payload, 1, retain) for topic, payload in messages], HOST, self.port, auth=login, tls=tls)


class Rsyslog:
    """rsyslog with its default sizes. It speaks TLS, and only to the holder of the certificate `client`."""

    def __init__(self, folder, keys, client):
        self._program = shutil.which("rsyslogd", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        if not self._program:
            pytest.skip("rsyslog is not installed")
        self.port, self._config, self._log = free_port(), folder / "rsyslog.conf", folder / "rsyslog.log"
        self._config.write_text(f"""
            global(DefaultNetstreamDriver="gtls" DefaultNetstreamDriverCAFile="{client}"
                DefaultNetstreamDriverCertFile="{keys[0]}" DefaultNetstreamDriverKeyFile="{keys[1]}")
            module(load="imtcp" StreamDriver.Mode="1" StreamDriver.AuthMode="x509/certvalid")
            input(type="imtcp" address="{HOST}" port="{self.port}")
            template(name="bare" type="string" string="%msg%\\n")
            local0.* action(type="omfile" file="{self._log}" template="bare")
        """)

    def __enter__(self):
        self._process = subprocess.Popen([self._program, "-n", "-iNONE", "-f", self._config], stderr=subprocess.DEVNULL)
        wait_for(lambda: _listens(self._process, self.port), "rsyslog")
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait(PATIENCE)

    def received(self):
        return self._log.read_text().splitlines() if self._log.exists() else []


def _listens(process, port):
    assert process.poll() is None, f"{process.args[0]} did not start"
    with suppress(ConnectionError), socket.create_connection((HOST, port)):
        return True
    return False


class OpcUaServer:
    """An asyncua server with a variable for each tag. `writes` counts the write requests of its clients."""

    def __init__(self, tags, keys=None, policy="Basic256Sha256", per_call=None, most=None):
        """It takes `per_call` monitored items in one request, and `most` in all."""
        self._policy, self._per_call, self._most = policy, per_call, most
        self.port, self._tags, self._keys, self.writes = free_port(), tags, keys, 0
        self.url = f"opc.tcp://{HOST}:{self.port}/plant"
        self._loop = asyncio.new_event_loop()
        self._run = lambda work: asyncio.run_coroutine_threadsafe(work, self._loop).result(PATIENCE)

    def __enter__(self):
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._run(self._build())
        return self

    def __exit__(self, *_):
        self.stop()
        self._run(self._cancel_the_rest())
        self._loop.call_soon_threadsafe(self._loop.stop)

    def start(self):
        self._run(self._server.start())

    def stop(self):
        self._run(self._server.stop())

    def set(self, time, values):
        self._run(self._set(time, values))

    async def _build(self):
        from asyncua import Server, ua
        from asyncua.common.callback import CallbackType

        self._server = server = Server()
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        if self._keys:
            server.set_security_policy([ua.SecurityPolicyType[f"{self._policy}_SignAndEncrypt"]])
            await server.load_certificate(self._keys[0])
            await server.load_private_key(self._keys[1])
        server.subscribe_server_callback(CallbackType.PreWrite, self._count_write)
        if self._per_call:
            await self._limit(server, ua)
        space = await server.register_namespace("urn:plant")
        folder = await server.nodes.objects.add_folder(space, "Waterworks")
        self._nodes = {tag: (await folder.add_variable(space, tag, 0.0)).nodeid for tag in self._tags}

    async def _limit(self, server, ua):
        """asyncua states limits but keeps none."""
        node = server.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall)
        await node.write_value(ua.Variant(self._per_call, ua.VariantType.UInt32))
        service, made = server.iserver.subscription_service, []
        create = service.create_monitored_items

        async def limited(request):
            items = request.ItemsToCreate
            if len(items) > self._per_call:
                raise ua.uaerrors.BadTooManyOperations
            request.ItemsToCreate = items[: self._most - len(made)]
            made.extend(request.ItemsToCreate)
            refusal = ua.MonitoredItemCreateResult(ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems))
            return await create(request) + [refusal] * (len(items) - len(request.ItemsToCreate))

        service.create_monitored_items = limited

    async def _cancel_the_rest(self):
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        await asyncio.sleep(0)

    def _count_write(self, event, _):
        self.writes += event.is_external

    async def _set(self, time, values):
        from asyncua import ua

        for tag, value in values.items():
            status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if value is None else ua.StatusCodes.Good)
            sample = ua.DataValue(ua.Variant(value or 0.0, ua.VariantType.Double), status, SourceTimestamp=time)
            await self._server.write_attribute_value(self._nodes[tag], sample)
