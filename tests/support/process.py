"""A small simulated plant for the tests."""

from mainswatch.assess.town.plant import StationTampering, simulate_plant
from mainswatch.evidence.clock import DAY, to_nanos
from tests.support.sample import Sample

START = to_nanos("2025-03-03", None)


def sample():
    earlier = StationTampering("pump stop", "HILL", START + 33 * DAY, START + 34 * DAY)
    later = StationTampering("pump stop", "HILL", START + 42 * DAY, START + 43 * DAY)
    plant = simulate_plant(START, 46, seed=1, tampering=[earlier, later])
    return Sample(
        normal=plant.between(START, START + 30 * DAY),
        attacked=plant.between(START + 37 * DAY, plant.end),
        attack=later.attack(),
        labelled=plant.between(START, START + 37 * DAY),
        labels=(earlier.attack(),),
    )
