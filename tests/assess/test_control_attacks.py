"""The simulator of control attacks does what its labels say."""

import re

import numpy as np
import pytest

from benchmarks.control_attacks import HISTORY_END, simulate_attack, simulate_history
from mainswatch.evidence.clock import DAY, to_nanos

pytestmark = pytest.mark.usefixtures("data")


def during(trial, tag, days_earlier=0):
    start, end = (to_nanos(moment, None) - days_earlier * DAY for moment in (trial.attack.start, trial.attack.end))
    return trial.signals.between(start, end).select((tag,)).values[:, 0]


def test_a_history_has_the_tags_of_the_public_data(data):
    history = simulate_history(0, days=2, cache=None)
    with (data / "batadal" / "BATADAL_dataset03.csv").open() as file:
        assert history.names == tuple(file.readline().split(",")[1:-1])
    assert (len(history), history.end) == (48, to_nanos(HISTORY_END, None))


def test_a_seed_is_reproducible_and_its_forced_actuator_is_in_the_forced_state(tmp_path):
    trial, stored = simulate_attack(0, cache=None), simulate_attack(0, cache=tmp_path)
    assert trial.attack == stored.attack
    assert np.array_equal(trial.signals.values, stored.signals.values)

    name, state = re.fullmatch(r"(\w+) is forced (\w+)\.", trial.attack.description).groups()
    on = state in ("on", "open")
    assert trial.attack.assets == (f"F_{name}", f"S_{name}")
    assert (during(trial, f"S_{name}") == on).all()
    assert ((during(trial, f"F_{name}") > 0) == on).all()
    assert HISTORY_END < trial.attack.start <= trial.first_effect < trial.attack.end


def test_cover_replays_the_level_from_whole_days_earlier():
    trial = simulate_attack(3, cache=None)
    tag, days = re.search(r"gets (L_T\d) from (\d+) days", trial.attack.description).groups()
    assert trial.covered
    assert tag in trial.attack.assets
    assert np.array_equal(during(trial, tag), during(trial, tag, int(days)))
