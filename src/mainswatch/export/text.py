"""Scans and models as text for a person at a terminal."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime

from mainswatch.evidence.clock import SECOND, describe_duration, to_datetime
from mainswatch.evidence.coverage import Guard, fleet_summary, guard_summary, offset_time
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.inventory import Host
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import counted, one_line
from mainswatch.model.state import ModelState

SHOWN_ASSETS, SHOWN_GUARDS, SHOWN_HOSTS, SHOWN_COMMANDS = 5, 50, 20, 10


def show_time(moment: datetime) -> str:
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def columns(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """Lines of a table whose columns line up."""
    cells = [list(header), *([one_line(str(cell)) for cell in row] for row in rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    for row in cells:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() + "\n"


def model_lines(model_state: ModelState) -> Iterator[str]:
    origin, detector, budget = model_state.origin, model_state.detector, model_state.budget()
    assets = counted(len(model_state.learned.assets), {"process": "tag", "meters": "meter"}.get(detector.kind, "asset"))
    start, end = (show_time(to_datetime(moment, origin.zone)) for moment in (origin.start, origin.end))
    window = describe_duration(model_state.learned.step)
    yield f"Learned {assets} from {start} to {end} ({detector.kind}, {detector.name}, windows of {window})\n"
    for note in model_state.notes:
        yield wrapped("  ", note)
    source = f"for at most {budget}" if budget else "set by the method itself"
    yield f"Threshold: {model_state.threshold():.4g}, {source}\n"
    if guards := model_state.guards():
        yield from _guard_lines(guards)
    if fleet := model_state.fleet_guards():
        yield wrapped("Coverage: ", fleet_summary(fleet))
    if inventory := model_state.inventory:
        yield from (f"  {line}" for line in host_lines(inventory.hosts[:SHOWN_HOSTS]))
        if more := len(inventory.hosts[SHOWN_HOSTS:]):
            yield f"  and {more:,} more; --inventory FILE.csv lists them all\n"
        yield from (wrapped("Not watched: ", sentence) for sentence in inventory.rules_off)


def host_lines(hosts: Sequence[Host]) -> Iterator[str]:
    def few(names: Sequence[str], most: int) -> str:
        return ", ".join(names[:most]) + (f" +{len(names) - most}" if names[most:] else "")

    header = ["Host", "Hardware address", "Role", "Sent", "Received", "Protocols", "Peers", "Not seen"]
    rows = [
        [
            h.name,
            few(h.hardware_addresses, 1),
            h.role,
            f"{h.sent:,}",
            f"{h.received:,}",
            few(h.protocols, 2),
            few(h.peers, 2),
            few(h.not_seen, 1),
        ]
        for h in hosts
    ]
    width = len(header) - (not any(host.not_seen for host in hosts))
    return columns(header[:width], [row[:width] for row in rows])


def _guard_lines(guards: Sequence[Guard]) -> Iterator[str]:
    """The tags that are not guarded come first."""
    yield wrapped("Coverage: ", guard_summary(guards))
    lasting = f" (lasting {time})" if (time := offset_time(guards)) else ""
    rows = [guard.cells() for guard in sorted(guards, key=lambda guard: not guard.unguarded)[:SHOWN_GUARDS]]
    yield from (f"  {line}" for line in columns(["tag", f"smallest offset{lasting}", "shortest freeze", ""], rows))
    if more := len(guards) - len(rows):
        yield f"  and {more:,} more; 'scan --format json' lists them all\n"


def table_lines(scan: Scan) -> Iterator[str]:
    found = counted(len(scan.incidents), "incident") if scan.incidents else "No incidents"
    yield f"{found} from {show_time(scan.start)} to {show_time(scan.end)} ({scan.kind}, {scan.detector})\n"
    for sentence in [*scan.coverage.blind_spots(), *scan.coverage.caveats] if scan.coverage else ():
        yield wrapped("  ", sentence)
    for sentence in scan.inventory.rules_off if scan.inventory else ():
        yield wrapped("  ", sentence)
    for incident in scan.incidents:
        yield "\n"
        yield from incident_lines(incident)
    if scan.visits:
        yield "\nSingle meters worth a visit, which raise no alarm:\n"
        for meter in scan.visits[:SHOWN_ASSETS]:
            yield wrapped(f"    {one_line(meter.name)}  ", meter.why)
        if more := len(scan.visits[SHOWN_ASSETS:]):
            yield f"    and {more:,} more; --format json lists them all\n"


def incident_lines(incident: Incident) -> Iterator[str]:
    lasted = describe_duration((incident.end - incident.raised).total_seconds() * SECOND)
    yield (
        f"{incident.id}  {incident.severity.upper():6}  raised {show_time(incident.raised)}, "
        f"until {show_time(incident.end)} ({lasted}), peak score {incident.peak_score:g}\n"
    )
    yield wrapped("  ", incident.summary)
    shown = incident.assets[:SHOWN_ASSETS]
    width = min(max((len(one_line(asset.name)) for asset in shown), default=0), 32)
    for asset in shown:
        yield wrapped(f"    {asset.share:4.0%}  {one_line(asset.name):{width}}  ", asset.why)
    if more := len(incident.assets) - len(shown):
        yield f"          and {more:,} more; --format json or csv lists them all\n"
    if len(commands := incident.details.get("commands", ())) > 1:
        yield "  Commands, the most dangerous first:\n"
        for sent in commands[:SHOWN_COMMANDS]:
            yield wrapped(f"    {sent['count']:5,}  ", f"{sent['command']}, {sent['source']} to {sent['destination']}")
        if commands[SHOWN_COMMANDS:]:
            yield f"           and {len(commands) - SHOWN_COMMANDS:,} more; --format json lists them all\n"
    for key, value in incident.details.items():
        if isinstance(value, str):
            yield f"  {one_line(key.replace('_', ' ').capitalize())}: {one_line(value)}\n"


def wrapped(lead: str, text: str) -> str:
    width = max(shutil.get_terminal_size((120, 24)).columns, len(lead) + 30)
    lines = textwrap.wrap(one_line(text), width - len(lead), break_long_words=False, break_on_hyphens=False)
    return lead + f"\n{' ' * len(lead)}".join(lines) + "\n"
