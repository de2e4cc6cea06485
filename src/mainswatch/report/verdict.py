"""The first screen, in words: was there an attack, when, where, how sure, and what to check."""

from dataclasses import dataclass

from mainswatch.evidence.coverage import fleet_summary, guard_summary
from mainswatch.evidence.wording import counted, listed, number
from mainswatch.incidents.cases import Case
from mainswatch.incidents.checks import Check
from mainswatch.incidents.events import Event
from mainswatch.limits.budget import Budget
from mainswatch.report.data import Lane
from mainswatch.report.story import Story, show_length

MOST_CHECKS, MOST_SPOTS = 4, 3
COMPLETE = 0.9
"""A fleet with a smaller share of its readings was not all watched."""
MANY = 100
"""Incidents."""
SOURCES = {"network": "the control network", "process": "the plant's sensors", "meters": "the meters"}
_NOUNS = {"process": "tag", "meters": "meter"}

Answer = tuple[str, str]
"""In short, and then in full."""


@dataclass(frozen=True)
class Verdict:
    tone: str
    """A severity, or `clear`, or `unknown`, or `partial` where nothing alarmed but not everything was watched."""
    headline: str
    lede: str
    when: Answer
    where: Answer
    sure: Answer
    case: Case | None = None
    checks: tuple[Check, ...] = ()
    watched: tuple[str, ...] = ()
    """Sentences on what was guarded, and what was not watched."""


def verdict_of(story: Story) -> Verdict:
    cases = [case for case in story.cases if not case.planned]
    if not cases:
        return _all_clear(story)
    case, total = cases[0], sum(len(case.events) for case in cases)
    if len(case.kinds) > 1:
        headline = f"Likely an attack: {'two' if len(case.kinds) == 2 else 'three'} kinds of evidence agree"
    elif case.severity == "low":
        headline = f"Weak signs only: {counted(total, 'incident')} just over the threshold"
    else:
        headline = f"Possible attack: {counted(total, 'incident')} to check"
    checks: dict[tuple[str, str], Check] = {}
    for check in [*case.checks(), *(check for other in cases[1:MOST_CHECKS] for check in other.checks()[:1])]:
        checks.setdefault((check.event.zone, check.asset), check)
    lede = _lede(story, cases) + (" So many may mean that the model no longer fits." if total >= MANY else "")
    answers = _when(story, case), _where(story, case), _sure(story, case)
    return Verdict(case.severity, headline, lede, *answers, case, tuple(checks.values())[:MOST_CHECKS], _watched(story))


def times_threshold(ratio: float) -> str:
    return f"{number(float(f'{ratio:.2g}'), 1) if ratio >= 1.1 else number(ratio, 1)} times the threshold"


def _lede(story: Story, cases: list[Case]) -> str:
    case, others = cases[0], len(cases) - 1
    if len(case.events) == 1:
        gravest = f"The gravest is incident {story.numbers[case.gravest]}: " if others else ""
        return f"{gravest}{story.summary(case.gravest).rstrip('.')}."
    joined = f"Case {story.letters[case]} joins {len(case.events):,} incidents into one story."
    return f"{joined} {counted(others, 'other case is', 'other cases are')} not tied to it." if others else joined


def _when(story: Story, case: Case) -> Answer:
    first, last = case.events[0], max(case.events, key=lambda event: event.end)
    if last.end >= story.clock.nanos(last.scan.end):
        ending = "It was still going on when the data ended."
    else:
        ending = f"It lasted {show_length(case.end - case.start)}, until {story.time(case.end, last.step)}."
    return story.time(case.start, first.step), ending


def _where(story: Story, case: Case) -> Answer:
    groups = [story.layout.about(event.zone, s.name).group for event in case.events for s in event.principals[:2]]
    assets = list(dict.fromkeys(name for event in case.events[:20] for name in _named(story, event)))
    if not assets:
        return listed([zone for zone in case.zones if zone]) or "Not one asset", "The evidence singles out no asset."
    if places := list(dict.fromkeys(filter(None, groups))) or [zone for zone in case.zones if zone]:
        return listed(places, 2), f"{listed(assets, 4)}."
    if case.gravest.kind == "meters" and len(meters := case.gravest.incident.assets) > 1:
        return assets[0], f"Most of all {meters[0].name}."
    return assets[0], f"Also {listed(assets[1:], 3)}." if assets[1:] else "No other asset takes much of the blame."


def _named(story: Story, event: Event) -> list[str]:
    if event.kind == "meters" and len(event.incident.assets) > 1:
        return [counted(len(event.incident.assets), "meter")]
    return [story.layout.about(event.zone, s.name).name or s.name for s in event.principals[:3]]


def _sure(story: Story, case: Case) -> Answer:
    event = case.gravest
    if len(case.kinds) > 1:
        sources = listed([SOURCES[kind] for kind in case.kinds]).capitalize()
        return "Very sure" if len(case.kinds) > 2 else "Sure", f"{sources} each raised an alarm."
    word = {"low": "Unsure", "medium": "Fairly sure it is abnormal"}.get(case.severity, "Sure it is abnormal")
    parts = [f"The score reached {times_threshold(event.strength)}."] if event.strength else []
    if case.severity == "low" and event.scan.false_alarms:
        span = story.clock.nanos(event.scan.end) - story.clock.nanos(event.scan.start)
        allowed = span / Budget.parse(event.scan.false_alarms).interval
        parts += [f"The budget allows {counted(round(allowed), 'false incident')} here."] if allowed >= 0.5 else []
    return word, " ".join([*parts, "A fault can look the same as an attack."])


def _all_clear(story: Story) -> Verdict:
    when = show_length(story.end - story.start), f"From {story.time(story.start)} to {story.time(story.end)}."
    where = "Nowhere", f"Scanned: {listed([_covered(lane) for lane in story.lanes], 4)}."
    unjudged = [lane for lane in story.lanes if lane.health and lane.report_data and not len(lane.report_data.score[0])]
    if len(unjudged) == len(story.lanes):
        lede = "The data fills no window that the detector can judge."
        return Verdict("unknown", "Nothing could be judged", lede, when, ("Unknown", where[1]), ("Not at all", ""))
    partial = bool(_blind_spots(story))
    headline = "No incidents, but not everything was watched" if partial else "No sign of an attack"
    lede = "Nothing passed the threshold."
    if story.events:
        headline = (
            "No incidents outside maintenance, but not everything was watched"
            if partial
            else f"{headline} outside maintenance"
        )
        lede = f"Planned work accounts for {counted(len(story.events), 'incident')}, listed below."
    where = "Nowhere that was watched" if partial else where[0], where[1]
    sure = _sure_of_nothing(story, partial)
    return Verdict("partial" if partial else "clear", headline, lede, when, where, sure, watched=_watched(story))


def _watched(story: Story) -> tuple[str, ...]:
    guards = [guard for lane in story.lanes if lane.scan.coverage for guard in lane.scan.coverage.guards]
    caveats = dict.fromkeys(text for lane in story.lanes if lane.scan.coverage for text in lane.scan.coverage.caveats)
    caveats |= dict.fromkeys(
        text for lane in story.lanes if lane.scan.inventory for text in lane.scan.inventory.rules_off
    )
    spots = _blind_spots(story)
    more = [f"There is more on {counted(len(spots) - MOST_SPOTS, 'such point')} below."] if spots[MOST_SPOTS:] else []
    fleets = [
        fleet_summary(lane.scan.coverage.fleet)
        for lane in story.lanes
        if lane.scan.coverage and lane.scan.coverage.fleet
    ]
    return (
        *([guard_summary(guards)] if guards else []),
        *(fleets if len(story.lanes) == 1 else ()),
        *spots[:MOST_SPOTS],
        *more,
        *caveats,
    )


def _blind_spots(story: Story) -> list[str]:
    """A sentence for each thing that was not watched."""
    spots = []
    for lane in story.lanes:
        own = lane.scan.coverage.blind_spots() if lane.scan.coverage else []
        if lane.scan.kind == "process" and not lane.scan.coverage:
            own = ["A watch's store does not record which tags had readings. Scan the data to see that."]
        elif lane.health and lane.report_data and not len(lane.report_data.score[0]):
            own = ["The data fills no window that can be judged."]
        elif lane.health and lane.scan.kind == "meters" and (share := lane.health.completeness or 1) < COMPLETE:
            own += [f"{1 - share:.0%} of the readings are missing."]
        own += lane.scan.inventory.blind_spots if lane.scan.inventory else ()
        spots += [f"{story.lane_name(lane)}: {text}" if story.lanes[1:] else text for text in own]
    return spots


def _sure_of_nothing(story: Story, partial: bool) -> Answer:
    gathered = [(lane.report_data, lane.scan.limit) for lane in story.lanes if lane.report_data]
    shares = [
        miss.score / threshold for report_data, threshold in gathered if threshold for miss in report_data.near_misses
    ]
    parts = [f"The nearest miss reached {min(max(shares), 1):.0%} of the threshold."] if shares else []
    if partial:
        return "Only of what was watched", " ".join([*parts, "An attack on the rest would not show."])
    word = "It came close" if max(shares, default=0) >= 0.9 else "Clear of the threshold" if shares else "No alarm"
    return word, " ".join([*parts, "An attack that looks normal would not show."])


def _covered(lane: Lane) -> str:
    if (health := lane.health) is None:
        return lane.zone or SOURCES[lane.scan.kind]
    what = counted(health.assets, _NOUNS[lane.scan.kind]) if health.assets else counted(health.size, "packet")
    return f"{what} in {lane.zone}" if lane.zone else what
