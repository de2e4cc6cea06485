"""What alerts say, and the forms in which they reach people."""

import json
import ssl
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from email import message_from_bytes, policy

import pytest

import mainswatch
from mainswatch.evidence.incident import Incident, Suspect
from mainswatch.export.alerts import Alert
from mainswatch.export.cef import cef_line
from mainswatch.export.ecs import ecs_line
from mainswatch.export.ocsf import ocsf_line
from mainswatch.live.destinations import open_destination
from mainswatch.live.sending import NotAcceptedError
from mainswatch.live.updates import Told
from tests.support.peers import HOST, Rsyslog, TcpSyslog, Webhook, certificate, free_port
from tests.support.tables import frame_of
from tests.support.watching import wait_for

THEN = datetime(2025, 1, 1)
HOSTILE = "<!channel> [x](http://a) =?utf-8?q?=0ABcc:_b@c?=\r\nBcc: b@example.org"


def incident(severity="low", summary="Something is off", **shares):
    assets = tuple(Suspect(name, share, "It moved. " * 30) for name, share in shares.items())
    return Incident("0123abcd", THEN, THEN, THEN, severity, 2.0, summary, assets)


def test_a_rise_and_a_clear_new_lead_are_news_once():
    told, news = Told.of(incident(a=0.9, b=0.1)), []
    for severity, a, b in [("low", 4, 5), ("high", 5, 4), ("medium", 5, 4), ("high", 2, 7), ("high", 8, 1)]:
        shares = {"a": a / 9, "b": b / 9} if a > b else {"b": b / 9, "a": a / 9}
        news.append(told != (told := told.after(incident(severity, **shares))))
    assert news == [False, True, False, True, False]


def test_a_receiver_learns_of_a_new_leader_while_the_incident_is_open(plant, drive, tmp_path):
    """A second tag goes wild during the first attack."""
    data, path, alerts = mainswatch.read(plant.path), tmp_path / "live.csv", tmp_path / "alerts"
    first = datetime.fromisoformat(plant.incidents[0]["raised"])
    frame = frame_of(data)
    row = frame["time"].to_list().index(first)
    other = next(name for name in data.names if name != plant.incidents[0]["assets"][0]["name"])
    data.values[row + 2 :, data.names.index(other)] += 1e4
    lines = frame_of(data).write_csv().splitlines(keepends=True)
    began = time.time()
    for last in (row + 3, row + 12):
        path.write_text("".join(lines[:last]))
        drive(plant.model, path, alerts=[str(alerts)])
    opened, updated = map(json.loads, alerts.read_text().splitlines())
    assert updated["metadata"]["uid"] == opened["metadata"]["uid"].replace("opened", "updated:1")
    assert (updated["activity_name"], updated["severity"]) == ("Update", "High")
    assert opened["resources"][0]["name"] != updated["resources"][0]["name"]
    assert "end_time" not in updated
    assert began <= opened["metadata"]["logged_time"] / 1000 <= time.time()


def test_a_network_alert_has_its_addresses_in_each_formats_own_fields():
    shares = {"10.0.0.9": 0.5, "10.0.0.1>10.0.0.9": 0.3, "10.0.0.9>10.0.0.1": 0.2}
    alert = Alert(incident(**shares), "network", "conversations", "opened", made=1_700_000_000_000)
    assert " src=10.0.0.9 dst=10.0.0.1 " in cef_line(alert)
    ecs = json.loads(ecs_line(alert))
    assert (ecs["source"]["ip"], ecs["destination"]["ip"]) == ("10.0.0.9", "10.0.0.1")
    assert ecs["event"]["created"] == "2023-11-14T22:13:20.000+00:00"
    (evidence,) = json.loads(ocsf_line(alert))["evidences"]
    assert evidence == {"src_endpoint": {"ip": "10.0.0.9"}, "dst_endpoint": {"ip": "10.0.0.1"}}
    assert " c6a2=fe80::9 " in cef_line(replace(alert, incident=incident(**{"fe80::9>fe80::1": 1.0})))


@pytest.mark.parametrize("summary", ["Many meters fell", "é" * 9000], ids=["assets", "summary"])
def test_a_syslog_message_is_shortened_to_fit_and_stays_json(summary):
    alert = Alert(incident(summary=summary, **{f"meter {n}": 0.01 for n in range(100)}), "meters", "profiles")
    with TcpSyslog() as syslog:
        open_destination(f"ocsf=syslog+tcp://{HOST}:{syslog.port}", None, None).send(alert)
        wait_for(lambda: syslog.received, "syslog")
    assert len(syslog.received[0].encode()) < 8096
    assert json.loads(syslog.received[0].split(" ", 7)[7])["unmapped"]["asset_count"] == 100


def test_rsyslog_takes_a_long_alert_whole_from_a_client_with_a_certificate(tmp_path, monkeypatch):
    alert = Alert(incident(**{f"meter {n}": 0.01 for n in range(100)}), "meters", "profiles", "opened")
    theirs, ours = certificate(tmp_path), certificate(tmp_path, "watch")
    with Rsyslog(tmp_path, theirs, ours[0]) as rsyslog:
        address = f"ocsf=syslog+tls://{HOST}:{rsyslog.port}"
        with suppress(OSError):  # whether the refusal is noticed depends on the timing
            open_destination(address, None, theirs[0]).send(replace(alert, phase="closed"))
        monkeypatch.setenv("MAINSWATCH_TLS_CERTIFICATE", str(ours[0]))
        monkeypatch.setenv("MAINSWATCH_TLS_KEY", str(ours[1]))
        open_destination(address, None, theirs[0]).send(alert)
        wait_for(rsyslog.received, "rsyslog")
    assert [json.loads(line)["metadata"]["uid"] for line in rsyslog.received()] == [alert.id]


def test_each_destination_has_its_own_format_and_secret(monkeypatch):
    alert = Alert(incident(summary=HOSTILE, a=1.0), "process", "relations", "opened")
    with Webhook() as hook:
        url = f"http://{HOST}:{hook.port}/"
        environment = {"HEC": url, "HEC_TOKEN": "one", "ES": url, "ES_TOKEN": "ApiKey two"}
        for name, value in (environment | {"MAINSWATCH_WEBHOOK_TOKEN": "shared"}).items():
            monkeypatch.setenv(name, value)
        for text in (f"slack={url}", f"teams={url}", "splunk=env:HEC", "ecs=env:ES", url):
            open_destination(text, None, None).send(alert)
    secrets = [headers.get("Authorization") for _, headers in hook.requests]
    assert secrets == [None, None, "Splunk one", "ApiKey two", "Bearer shared"]
    slack, teams, splunk, ecs, ocsf = map(json.loads, hook.received)
    assert "low incident opened: &lt;!channel&gt;" in slack["text"]
    assert {block["type"] for block in teams["attachments"][0]["content"]["body"]} == {"RichTextBlock"}
    assert (splunk["event"], ecs["event"]["id"]) == (ocsf, "0123abcd:opened")


@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_mail_goes_over_starttls_with_a_login_and_a_name_adds_no_header(tmp_path, monkeypatch):
    from aiosmtpd.controller import Controller
    from aiosmtpd.smtp import AuthResult

    keys, received = certificate(tmp_path), []
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(*keys)

    class Inbox:
        async def handle_DATA(self, server, session, envelope):
            received.append(envelope)
            return "250 OK"

    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password == b"right", handled=False)

    server = Controller(
        Inbox(), HOST, free_port(), server_hostname="mail", tls_context=tls, auth_required=True, authenticator=check
    )
    address = f"smtp+starttls://{HOST}:{server.port}?from=watch@example.org&to=a+b@example.org,c@example.org"
    alert = Alert(incident("high", HOSTILE, Höhe=1.0), "process", "relations", "opened")
    monkeypatch.setenv("MAINSWATCH_SMTP_USERNAME", "watch")
    server.start()
    try:
        monkeypatch.setenv("MAINSWATCH_SMTP_PASSWORD", "wrong")
        with pytest.raises(NotAcceptedError, match="it answered 535"):
            open_destination(address, None, keys[0]).send(alert)
        monkeypatch.setenv("MAINSWATCH_SMTP_PASSWORD", "right")
        open_destination(address, None, keys[0]).send(alert)
    finally:
        server.stop()
    (envelope,) = received
    assert envelope.rcpt_tos == ["a+b@example.org", "c@example.org"]
    message = message_from_bytes(envelope.content, policy=policy.default)
    assert message["Subject"].startswith("Mainswatch: high incident opened: <!channel>")
    assert "Bcc" not in message
    assert "Höhe: It moved." in message.get_content()


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        (f"smtp://{HOST}", "?from=ADDRESS&to=ADDRESS"),
        (f"smtp://u:s3cret@{HOST}?from=a@b&to=c@d", "in the clear"),
        (f"slak=https://{HOST}/s3cret", "the format 'slak' is unknown"),
    ],
)
def test_a_destination_that_cannot_work_is_refused(cli, address, cause):
    refusal = cli("test-alert", "--alert", address).refusal()
    assert cause in refusal
    assert "s3cret" not in refusal
