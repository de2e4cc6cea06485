"""The evidence around an incident that has outlasted the data that a watch holds, from two overlapping parts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mainswatch.report.data import Heat, IncidentDetail, Lines, Series
from mainswatch.report.details import BUCKETS
from mainswatch.report.thinning import extremes


def spliced(old: IncidentDetail, new: IncidentDetail, cut: int, start: int, step: int) -> IncidentDetail:
    """`new` was drawn from the data since `cut`, and `old` gives what came before. The incident began at `start`."""
    if cut <= max(old.since, new.since):
        return new

    def lines(before: Lines, after: Lines) -> Lines:
        return {name: _series(before.get(name), after.get(name), cut, step) for name in {**before, **after}}

    def charts(before: Mapping[str, Lines], after: Mapping[str, Lines]) -> dict[str, Lines]:
        return {title: lines(before.get(title, {}), after.get(title, {})) for title in after or before}

    links = new.links
    if old.links and cut > start:
        links = replace(old.links, partial=old.links.partial or bool(new.links and new.links.during.any()))
    return replace(
        new,
        score=_series(old.score, new.score, cut, step),
        readings=charts(old.readings, new.readings),
        together=lines(old.together, new.together),
        curves=charts(old.curves, new.curves),
        asset_curves={name: charts(old.asset_curves.get(name, {}), own) for name, own in new.asset_curves.items()},
        heat=_heat(old.heat, new.heat) if old.heat and new.heat else old.heat or new.heat,
        links=links,
        traffic=charts(old.traffic, new.traffic),
    )


def _series(old: Series | None, new: Series | None, cut: int, step: int) -> Series:
    nothing = np.empty(0, np.int64), np.empty(0)
    (times, values), (later, more) = old or nothing, new or nothing
    times, values = times[times < cut], values[times < cut]
    if not len(times) or not len(later):
        return np.append(times, later), np.append(values, more)
    width = (int(later[-1]) - int(times[0])) // BUCKETS + 1
    if later[0] - times[-1] > 2 * max(width, step, np.diff(later[:2]).sum()):
        times, values = np.append(times, times[-1] + step), np.append(values, np.nan)
    times, values = np.append(times, later), np.append(values, more)
    buckets, known = (times - times[0]) // width, np.isfinite(values)
    keep = np.zeros(len(times), bool)
    keep[known] = extremes(buckets[known], values[known])
    keep[~known] = np.diff(buckets[~known], prepend=-1) > 0
    return times[keep], values[keep]


def _heat(old: Heat, new: Heat) -> Heat:
    values = new.values.copy()
    columns = (old.start + old.width * np.arange(old.values.shape[1]) + old.width // 2 - new.start) // new.width
    inside = (columns >= 0) & (columns < values.shape[1])
    for name, row in zip(old.names, old.values, strict=True):
        if name in new.names:
            np.fmax.at(values[new.names.index(name)], columns[inside], row[inside])
    return replace(new, values=values)
