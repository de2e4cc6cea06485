"""From a model file or a site file to what is to be watched."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mainswatch.errors import InputError
from mainswatch.evidence.wording import listed
from mainswatch.incidents.downstream import Downstream
from mainswatch.live.addresses import from_environment, is_address
from mainswatch.live.cases import SiteFacts
from mainswatch.live.feedback import taught_by
from mainswatch.live.plan import FeedPlan
from mainswatch.live.trouble import log
from mainswatch.model.model import check_explain
from mainswatch.model.provenance import hash_file
from mainswatch.model.state import load_state
from mainswatch.read.options import ReadOptions

if TYPE_CHECKING:
    from mainswatch.site.config import Site


def model_plan(
    path: Path, source: str, false_alarms: str | None, reading: Mapping[str, Any], explain: str | None = None
) -> FeedPlan:
    model_state, options = load_state(path), ReadOptions(**reading)
    if options.kind not in (None, kind := model_state.detector.kind):
        raise InputError(f"{path} is a model for {kind} data. Leave out --kind {options.kind}, or name another model.")
    check_explain(explain, kind)
    source = from_environment(source, "--source")
    return FeedPlan("", model_state, hash_file(path).sha256, source, options, false_alarms, explain)


def site_plans(
    site: "Site", store: Path, false_alarms: str | None, reading: Mapping[str, Any]
) -> tuple[list[FeedPlan], SiteFacts]:
    """A plan for each feed that has a source. A model that is missing or stale is learned first."""
    from mainswatch.site.models import controllers_of, model_for

    path, feeds, assets, plans = site.path, taught_by(site, store).feeds, site.layout.assets, []
    network = site.water_network(lambda text: log.warning("%s", text))
    if network and not network.flows.simulated:  # now, as simulating changes the working directory of every thread
        log.warning("EPANET could not simulate %s, so every pipe counts as flowing both ways.", network.name)
    for feed in feeds:
        if feed.table.source is None:
            continue
        with feed.blaming("source"):
            source = from_environment(feed.table.source, "source")
        if source != "-" and not is_address(source):
            source = str(feed.path(source))
        model, learned = model_for(feed)
        if learned:
            log.info("%s: learned its model.", feed.name)
        assets += controllers_of(feed, model.assets, model.model_state.origin.conventions)
        if feed.historian:
            log.warning("%s: only 'mainswatch run' compares it with %s.", feed.name, feed.historian.name)
        own = {key: value for key, value in feed.reading.items() if value is not None}
        options, identity = ReadOptions(**{**reading, **own}), hash_file(feed.model_path).sha256
        budget, downstream = (
            false_alarms or feed.table.false_alarms,
            Downstream(network, site.layout, feed.zone) if network else None,
        )
        plans.append(
            FeedPlan(feed.name, model.model_state, identity, source, options, budget, feed.table.explain, downstream)
        )
    if not plans:
        raise InputError(f'{path}: nothing here has a source. Add source = "..." to each table that is to be watched.')
    if unwatched := [feed.name for feed in feeds if feed.table.source is None]:
        log.warning("Not watched, for want of a source: %s.", listed(unwatched))
    return plans, SiteFacts(site.name, replace(site.layout, assets=assets), tuple(unwatched))
