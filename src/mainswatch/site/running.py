"""Learn and scan every feed of a site, and join what they find."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from mainswatch.errors import InputError
from mainswatch.evidence.recording import Progress, no_progress
from mainswatch.evidence.wording import listed
from mainswatch.incidents.downstream import Downstream
from mainswatch.incidents.layout import Asset
from mainswatch.read.archives import find_files
from mainswatch.read.sources import Distributed
from mainswatch.report.data import Lane
from mainswatch.report.gathering import gather
from mainswatch.report.story import Story
from mainswatch.site.cluster import Cluster
from mainswatch.site.comparison import compared_with_historian
from mainswatch.site.config import Site, SiteFeed
from mainswatch.site.models import controllers_of, model_for


@dataclass(frozen=True)
class FeedResult:
    """What came of one feed."""

    lane: Lane
    learned: bool
    assets: tuple[str, ...]
    """Those that its model knows."""
    warnings: tuple[str, ...]
    controllers: tuple[Asset, ...] = ()
    """For tags that were read off the wire, the devices that gave them."""


@dataclass(frozen=True)
class SiteRun:
    story: Story
    learned: tuple[SiteFeed, ...]
    """The feeds whose models were missing or stale."""
    warnings: tuple[str, ...]


def work_on(
    feed: SiteFeed, for_report: bool, progress: Progress = no_progress, executor: Cluster | None = None
) -> FeedResult:
    """All the work for one feed. It needs no other feed, so any process that sees the same files can do it.

    An `executor` reads a fleet's files for it.
    """

    def told(task: str, done: float | None) -> None:
        progress(f"{feed.name}: {task}", done)

    (model, learned), table = model_for(feed, told, executor), feed.table
    files = feed.files("new")
    with feed.blaming("new"):
        data = Distributed(files, executor) if executor else files
        recording = model.open(data, told, since=table.new_from, until=table.new_until, **feed.reading)
        scan = model.scan(recording, false_alarms=table.false_alarms, explain=table.explain, progress=told)
    if feed.historian:
        scan = compared_with_historian(scan, feed, feed.historian, recording, told)
    with feed.blaming("new"):
        report_data = gather(model.model_state, recording, scan, feed.model_path, told) if for_report else None
    warnings = dict.fromkeys([*(model.warnings if learned else ()), *scan.warnings])
    controllers = controllers_of(feed, model.assets, recording.conventions)
    lane = Lane(feed.zone, scan, report_data, "On the wire" if feed.key == "wire" else None)
    return FeedResult(lane, learned, model.assets, tuple(f"{feed.name}: {text}" for text in warnings), controllers)


def run_site(site: Site, for_report: bool, cluster: Cluster | None = None, progress: Progress = no_progress) -> SiteRun:
    """`for_report` are what a report needs, and cost a second pass over the new data."""
    feeds = [feed for feed in site.feeds if feed.table.new]
    if not feeds:
        with site.feeds[0].blaming("new"):
            raise InputError('there is nothing to scan in any zone. Name the new data, as in new = "last-week.csv".')
    if cluster:
        outcomes = _shared_out(feeds, for_report, cluster, progress)
    else:
        outcomes = [work_on(feed, for_report, progress) for feed in feeds]
    assets = (*site.layout.assets, *(host for outcome in outcomes for host in outcome.controllers))
    lanes, layout = [outcome.lane for outcome in outcomes], replace(site.layout, assets=assets)
    warnings = [text for outcome in outcomes for text in outcome.warnings]
    if any(lane.scan.incidents for lane in lanes) and (network := site.water_network(warnings.append)):
        lanes = [replace(lane, scan=Downstream(network, layout, lane.zone).added_to_scan(lane.scan)) for lane in lanes]
    story = Story.of(site.name, lanes, layout)
    if skipped := [feed.name for feed in site.feeds if not feed.table.new]:
        warnings.append(f"Not scanned, for want of a 'new' key: {listed(skipped)}.")
    elif strays := site.layout.strays(_known_assets(outcomes)):
        warnings.append(
            f"{site.path.name} names tags or meters that no model knows: {listed(strays)}. Check the spelling."
        )
    if story.clock_warning:
        warnings.append(story.clock_warning)
    learned = tuple(feed for feed, outcome in zip(feeds, outcomes, strict=True) if outcome.learned)
    return SiteRun(story, learned, tuple(warnings))


def _known_assets(outcomes: Sequence[FeedResult]) -> dict[str, list[str]]:
    known: dict[str, list[str]] = {}
    for outcome in outcomes:
        known.setdefault(outcome.lane.zone, []).extend(outcome.assets)
    return known


def _shared_out(feeds: Sequence[SiteFeed], for_report: bool, cluster: Cluster, progress: Progress) -> list[FeedResult]:
    """Each feed goes to one worker, but for a fleet in several files: all of them read that, and it is judged here."""
    jobs = {feed.name: cluster.start(partial(work_on, feed, for_report)) for feed in feeds if not _is_partitioned(feed)}
    outcomes = {feed.name: work_on(feed, for_report, progress, cluster) for feed in feeds if feed.name not in jobs}
    outcomes.update(zip(jobs, cluster.results(list(jobs.values()), partial(progress, "Zones")), strict=True))
    return [outcomes[feed.name] for feed in feeds]


def _is_partitioned(feed: SiteFeed) -> bool:
    files = feed.files("new")
    with feed.blaming("new"):
        return feed.kind == "meters" and len(find_files(files)) > 1
