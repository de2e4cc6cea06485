"""The network detectors on real captures, and on attacks planted in them. `python -m benchmarks.network [TABLE]`."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from typing import ClassVar

import numpy as np

import mainswatch
from benchmarks.common import data_path, print_table
from mainswatch.assess.drill.network import NetworkTrials
from mainswatch.assess.metrics import evaluate, f1_of
from mainswatch.assess.planted.network import ATTACKS, plant
from mainswatch.assess.planted.packets import answers, changed, fresh_digests
from mainswatch.detect.network.links import Links, LinkSurvey
from mainswatch.detect.network.mixture import Training, choose_mixture, sparse_matrix
from mainswatch.detect.network.sample import Counts
from mainswatch.detect.network.windows import Pending, WindowCutter, Windows
from mainswatch.detect.protocol import Detector, Fit, Learned, TrainingSet
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import SECOND, to_datetime, to_nanos
from mainswatch.evidence.control import READ, REQUEST, RESPONSE
from mainswatch.evidence.incident import Attack, Reason
from mainswatch.evidence.recording import Recording, no_progress
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.scores import AlarmRules, Scores, Trace
from mainswatch.evidence.traffic import Traffic, join_packets, take_packets
from mainswatch.model.learning import Marks, learn_state
from mainswatch.model.model import Model
from mainswatch.read.periods import as_periods

UNSUPERVISED = ("allow-list", "ocsvm", "poisson", "conversations")
INSIDE = ("flood", "replay", "first-write", "silence")
"""The attacks that use only links which the history has."""
PAPER = ("host-scan", "port-scan", "replay", "flood")
RUNS, SEED = 25, 13
LEMAY_ATTACKER = "192.168.1.101"


@dataclass(frozen=True, eq=False)
class Allowed(Learned[Traffic, Pending]):
    cutter: WindowCutter
    links: Links
    assets: tuple[str, ...] = ()
    step: int = SECOND
    rules: AlarmRules = AlarmRules(30 * SECOND, threshold=0.5)  # noqa: RUF009

    def start(self) -> Pending:
        return Pending()

    def score(self, chunk: Traffic, memory: Pending) -> tuple[Scores, Pending]:
        windows, pending = self.cutter.cut(chunk, memory)
        return self._scores(windows), pending

    def finish(self, memory: Pending) -> Scores:
        return self._scores(self.cutter.flush(memory))

    def _scores(self, windows: Windows) -> Scores:
        cells = self.links.count(windows)
        strange = np.bincount(cells.windows, cells.columns == len(self.links), len(windows))
        return Scores(windows.times, strange, (), np.empty((len(windows), 0)), lambda *_: Reason("a new link"))


class AllowList(Detector[Traffic]):
    """Alarms on any directed link that the history does not have."""

    name: ClassVar[str] = "allow-list"
    kind: ClassVar[Kind] = "network"

    def fit(self, training_set: TrainingSet[Traffic]) -> Fit:
        survey = LinkSurvey(training_set.history, SECOND)
        return Fit(Allowed(survey.cutter(), survey.links()), Trace(np.empty(0, np.int64), np.empty(0)), Pending())


def learn(name: str, traffic: Traffic) -> Model:
    if name == AllowList.name:
        return Model(*learn_state(Recording.of(traffic), AllowList(), None, Marks(), no_progress))
    return mainswatch.learn(traffic, detector=name)


@cache
def capture(*path: str) -> Traffic:
    return mainswatch.read(data_path(*path))


def split(traffic: Traffic, seconds: int, skip: int = 0) -> tuple[Traffic, Traffic]:
    cut = traffic.start + seconds * SECOND
    return traffic.between(traffic.start, cut), traffic.between(cut + skip * SECOND, traffic.end)


def clean_captures() -> dict[str, tuple[Traffic, Traffic]]:
    """A part to learn from and a part to plant in. Lemay's own attack, at 289 s, lies between the two."""
    return {
        "ModbusTCP": split(capture("capture-formats", "ics", "ModbusTCP.pcap"), 40),
        "Lemay": split(capture("lemay", "send_a_fake_command_modbus_6RTU_with_operate.pcap"), 285, skip=10),
    }


def qut() -> None:
    """Day 1 learned; day 2 and the day of attacks scanned."""
    attacks = as_periods(data_path("qut", "attacks.csv"))

    def row(name: str, minutes: int | None = None) -> list[object]:
        day = capture("qut", "normal_day1.pcap.zip")
        model = learn(name, split(day, minutes * 60)[0] if minutes else day)
        quiet = model.scan(capture("qut", "normal_day2.pcap.zip"))
        result = evaluate(model.scan(capture("qut", "attack_day.pcap.zip")), attacks)
        found = f"{result.attacks_found} of {result.attacks}"
        history = f"{minutes} minutes" if minutes else "day 1"
        return [name, history, len(quiet.incidents), found, result.false_incidents, result.f1]

    rows = [*map(row, UNSUPERVISED), row("allow-list", 10), row("conversations", 10)]
    header = ["detector", "learned", "false incidents, day 2", "attacks found", "other incidents that day", "F1"]
    print_table(header, rows)


def lemay_bursts(name: str) -> list[Attack]:
    """The labelled packets of a capture, as bursts with over 10 seconds between them."""
    labels = np.loadtxt(data_path("lemay", f"{name}_labeled.csv"), delimiter=";", dtype=int)
    times = capture("lemay", f"{name}.pcap").times[labels[labels[:, 1] == 1, 0] - 1]
    bursts = np.split(times, np.flatnonzero(np.diff(times) > 10 * SECOND) + 1)
    return [Attack(to_datetime(burst[0], "UTC"), to_datetime(burst[-1] + 1000, "UTC")) for burst in bursts]


def lemay() -> None:
    """The first 285 s of one capture learned; its rest and the other two scanned."""
    history = clean_captures()["Lemay"][0]

    def row(detector: str) -> list[object]:
        model, outcomes, false = learn(detector, history), [], 0
        for path in sorted(data_path("lemay").glob("*.pcap")):
            traffic = capture("lemay", path.name)
            if traffic.start == history.start:
                traffic = traffic.between(history.end, traffic.end)
            result = evaluate(model.scan(traffic), lemay_bursts(path.stem))
            outcomes, false = outcomes + list(result.outcomes), false + result.false_incidents
        found = [outcome.incident for outcome in outcomes if outcome.incident]
        named = sum(LEMAY_ATTACKER in [asset.name for asset in incident.assets[:2]] for incident in found)
        return [detector, f"{len(found)} of {len(outcomes)}", named if model.assets else "names none", false]

    print_table(["detector", "bursts found", "attacker in the top two", "false incidents"], map(row, UNSUPERVISED))


def planted() -> None:
    """Attacks between known hosts, each planted alone. An alarm that the clean traffic also raises earns nothing."""
    rows, totals = [], np.zeros((len(UNSUPERVISED), 2), int)
    for place, (history, rest) in clean_captures().items():
        trials = [NetworkTrials(learn(name, history), rest, RUNS, SEED) for name in UNSUPERVISED]
        for kind in INSIDE:
            outcomes = [[outcome for _, outcome in trial.run(kind)] for trial in trials]
            delays = [[outcome.delay for outcome in each if outcome.delay is not None] for each in outcomes]
            totals += [(len(found), len(each)) for found, each in zip(delays, outcomes, strict=True)]
            rows.append([place, kind, len(outcomes[0]), *map(len, delays), f"{np.median(delays[-1]):.1f} s"])
        rows.append([place, "none (false incidents)", "", *(trial.incidents for trial in trials), ""])
    rows.append(["both", "all four", totals[0, 1], *(f"{found / runs:.1%}" for found, runs in totals), ""])
    print_table(["traffic", "attack", "runs", *UNSUPERVISED, "its median delay"], rows)


def swollen(traffic: Traffic, factor: float, random: np.random.Generator) -> tuple[Traffic, Attack]:
    """The traffic with one master's link carrying `factor` times its usual packets for 30 seconds, all answered."""
    packets = traffic.packets
    reads = np.flatnonzero((packets["action"] == READ) & (packets["role"] == REQUEST))
    request = take_packets(packets, random.choice(reads, 1))
    usual = np.count_nonzero((packets["source"] == request["source"]) & (packets["target"] == request["target"]))
    count = round((factor - 1) * usual * 30 * SECOND / (traffic.end - traffic.start))
    start = int(random.integers(traffic.start, traffic.end - 31 * SECOND))
    times = np.sort(random.integers(start, start + 30 * SECOND, count))
    extra = changed(request.repeat(count), time=times, digest=fresh_digests(count, random))
    replies = answers(extra, delay=0, role=RESPONSE)
    extra = take_packets(join_packets([extra, replies]), np.argsort(np.tile(times, 2), kind="stable"))
    attack = Attack(to_datetime(start, "UTC"), to_datetime(start + 30 * SECOND, "UTC"))
    return Traffic.merge([traffic, Traffic(extra, traffic.start, traffic.end)]), attack


def gentle() -> None:
    """How small a flood `conversations` finds: of 20 runs at each size."""
    factors, rows = (1.5, 2, 3, 5), []
    for place, (history, rest) in clean_captures().items():
        model, random = learn("conversations", history), np.random.default_rng(SEED)
        runs = [[swollen(rest, factor, random) for _ in range(20)] for factor in factors]
        found = [
            sum(evaluate(model.scan(traffic), [attack]).attacks_found for traffic, attack in each) for each in runs
        ]
        rows.append([place, *found])
    print_table(["traffic", *(f"{factor} times" for factor in factors)], rows)


def plantings(traffic: Traffic, kind: str, seed: int) -> Iterator[tuple[Traffic, Attack]]:
    """Copies of the traffic with one attack each. The scans come from a new host in every other copy."""
    starts = np.random.default_rng(seed).integers(traffic.start + 5 * SECOND, traffic.end - 31 * SECOND, 10)
    for run, start in enumerate(starts.tolist()):
        intruder = "10.99.0.66" if run % 2 and kind.endswith("scan") else None
        if done := plant(traffic, kind, start, seed=seed + run, intruder=intruder):
            yield done.traffic, done.attack


def labelled(history: Traffic, kinds: Sequence[str] = PAPER) -> tuple[Traffic, list[Attack]]:
    """For supervised learning: the history again and again, each time with one attack of these kinds."""
    span, parts, attacks = (history.end - history.start) // SECOND * SECOND + SECOND, [], []
    for number, kind in enumerate([*kinds] * 6, start=1):
        packets = history.packets.copy()
        packets["time"] -= number * span
        copy = Traffic(packets, history.start - number * span, history.end - number * span)
        intruder = "10.99.0.77" if number % 8 > 4 and kind.endswith("scan") else None
        if done := plant(copy, kind, copy.start + span // 2, seed=number, intruder=intruder):
            parts.append(done.traffic)
            attacks.append(done.attack)
    return Traffic.join(parts[::-1]), attacks


def confusion(scan: Scan, attack: Attack) -> np.ndarray:
    """Windows of one second: true negatives, false positives, false negatives and true positives."""
    times = np.arange(to_nanos(scan.start, "UTC") // SECOND * SECOND, to_nanos(scan.end, "UTC"), SECOND)

    def within(periods: Sequence[tuple]) -> np.ndarray:
        spans = [(times + SECOND > to_nanos(start, "UTC")) & (times < to_nanos(end, "UTC")) for start, end in periods]
        return np.any([np.zeros(len(times), bool), *spans], axis=0)

    alarmed = within([(incident.raised, incident.end) for incident in scan.incidents])
    return np.bincount(2 * within([(attack.start, attack.end)]) + alarmed, minlength=4)


def table2() -> None:
    """The paper's Table II, on its four kinds of attack planted in both captures, and F1 on other choices of kinds."""

    def row(name: str) -> list[object]:
        counts = {kind: np.zeros(4, int) for kind in ATTACKS}
        for history, rest in clean_captures().values():
            if name in UNSUPERVISED:
                model = learn(name, history)
            else:
                traffic, truth = labelled(history)
                model = mainswatch.learn(traffic, detector=name, truth=truth)
            for kind in ATTACKS:
                for traffic, attack in plantings(rest, kind, SEED):
                    counts[kind] += confusion(model.scan(traffic), attack)

        def figures(kinds: Sequence[str]) -> list[float]:
            calm, false, missed, hit = sum(counts[kind] for kind in kinds).tolist()
            precision, recall = hit / max(hit + false, 1), hit / (hit + missed)
            return [(calm + hit) / (calm + false + missed + hit), precision, recall, f1_of(precision, recall)]

        return [name, *figures(PAPER), figures(INSIDE)[-1], figures(["silence"])[-1], figures(ATTACKS)[-1]]

    header = ["detector", "accuracy", "precision", "recall", "F1", "F1, known links", "F1, silence", "F1, all eight"]
    print_table(header, map(row, ["allow-list", "ocsvm", "tree", "forest", "poisson", "conversations"]))


def modes() -> None:
    """`poisson` learns floods and scans from an attack list. Does it name others, and leave other kinds unnamed?"""
    taught, rows = ("host-scan", "port-scan", "flood"), []
    substation = split(split(capture("qut", "normal_day1.pcap.zip"), 1200)[0], 600)
    for place, (history, rest) in {**clean_captures(), "QUT": substation}.items():
        traffic, truth = labelled(history, taught)
        model = mainswatch.learn(traffic, detector="poisson", truth=truth)
        for label, kinds in [*((kind, [kind]) for kind in taught), ("others", set(ATTACKS) - set(taught))]:
            planted = [each for kind in kinds for seed in (SEED, SEED + 100) for each in plantings(rest, kind, seed)]
            found = [evaluate(model.scan(copy), [attack]).outcomes[0].incident for copy, attack in planted]
            named = [incident.details.get("matches") for incident in found if incident]
            right, none = named.count(label), named.count(None)
            rows.append([place, label, len(planted), len(named), right, len(named) - right - none, none])
    print_table(["traffic", "attack", "planted", "found", "right mode", "another mode", "no mode"], rows)


def em() -> None:
    """20,000 windows drawn from a known mixture; K, the weights and the rates are all fitted."""
    weights = np.array([0.7, 0.25, 0.05])
    rates = np.array([[2, 2, 0.5, 0.1, 4], [2, 12, 9, 0.1, 4], [300, 2, 0.5, 40, 1]])
    random = np.random.default_rng(SEED)
    drawn = random.poisson(rates[random.choice(len(weights), 20_000, p=weights)])
    rows, columns = np.nonzero(drawn)
    counts = Counts(np.arange(len(drawn)), rows.searchsorted(np.arange(len(drawn) + 1)), columns, drawn[rows, columns])
    fitted, _ = choose_mixture(sparse_matrix(counts, drawn.shape[1]), 12, Training())
    print(f"BIC chose {len(fitted)} modes.\n")
    order = min(permutations(range(len(fitted)), 3), key=lambda modes: np.abs(fitted.rates[[*modes]] - rates).sum())

    def shown(values: np.ndarray) -> str:
        return ", ".join(f"{value:.3g}" for value in values)

    table = [
        [w, fitted.weights[k], shown(r), shown(fitted.rates[k])] for w, r, k in zip(weights, rates, order, strict=True)
    ]
    print_table(["true weight", "fitted", "true rates", "fitted"], table)


def protocols() -> None:
    """Captures without labels: the first seconds of those with an event are learned, and half of the others."""
    events = {
        "cip/EIP-RemoteModeChangeAttempt.pcap": 20,
        "cip/EIP-FirmwareChange.pcap": 20,
        "cip/EIP-SoftwareDownload.pcap": 15,
    }
    calm = (
        "s7/s7comm_clean.pcap",
        "s7/wincc_s400_production.pcapng",
        "cip/cip_only.pcap",
        "bacnet/BACnet_device_control.pcap",
    )
    rows = []
    for name, seconds in (events | dict.fromkeys(calm)).items():
        traffic = mainswatch.read(data_path("protocols") / name)
        split = traffic.start + seconds * SECOND if seconds else (traffic.start + traffic.end) // 2
        scan = mainswatch.learn(traffic.between(traffic.start, split)).scan(traffic.between(split, traffic.end))
        found = [
            f"{i.severity}: {i.assets[0].details.get('command', i.pattern)}, by {i.assets[0].name}"
            for i in scan.incidents
        ]
        rows.append(
            (name.split("/")[1].split(".")[0], f"{seconds} s" if seconds else "half", "; ".join(found) or "none")
        )
    print_table(["capture", "learned", "incidents"], rows)


TABLES = {table.__name__: table for table in (qut, lemay, protocols, planted, gentle, table2, modes, em)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"There is no table called {unknown.pop()!r}. Choose from: {', '.join(TABLES)}.")
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
