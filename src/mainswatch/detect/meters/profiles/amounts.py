"""How much each named meter's readings are off by."""

import numpy as np

from mainswatch.detect.meters.profiles.episodes import Episode
from mainswatch.detect.meters.profiles.naming import LOWERED, RAISED
from mainswatch.evidence.arrays import Floats

WANDER, DAILY_SCATTER = 0.15, 0.4
"""How far an honest meter's use strays from what is expected: for weeks on end, and from day to day."""


def hourly_errors(episode: Episode) -> Floats:
    """Reported less true use in a mean hour, for the meters that were lowered or raised. Zero for the rest.

    One home's own use is noisy, so each estimate leans towards those of the meters that share its label.
    """
    errors = np.zeros(len(episode.heard))
    for label, sign in ((LOWERED, -1), (RAISED, 1)):
        group = np.flatnonzero((episode.labelling.labels == label) & (episode.heard > 0))
        if not len(group):
            continue
        days = episode.heard[group].astype(np.float64)
        reported, expected = episode.reported[group] / days, episode.expected[group] / days
        own = sign * (reported - expected)
        noise = expected**2 * (WANDER**2 + DAILY_SCATTER**2 / days)
        typical = float(np.median(own)) if np.median(own) > 0 else float(np.median(np.abs(own)))
        between = max((1.48 * np.median(np.abs(own - typical))) ** 2 - np.median(noise), (typical / 4) ** 2, 1e-60)
        size = np.maximum(typical + (own - typical) * between / (between + noise), typical / 10)
        most = np.abs(expected if label == LOWERED else reported)
        errors[group] = sign * np.where(most > 0, np.minimum(size, most), size)
    return errors
