"""Readings that come one by one give what a long table of them gives."""

from datetime import UTC

import numpy as np
import pytest

import mainswatch
from mainswatch.evidence.clock import HOUR
from mainswatch.read.expectation import Expectation
from mainswatch.read.ingest.messages import MessageReading
from mainswatch.read.ingest.tables import Arrival, TableIngest
from mainswatch.read.options import ReadOptions
from mainswatch.read.readings.context import ReadContext
from tests.support.columns import HOURS, A, written
from tests.support.exports import epoch

VALUES = {"level": A, "pump": ["Running", "Stopped", "Bad Input"] * 16, "power": ["900 W", "1.1 kW"] * 24}


def ingest_of(readings):
    expected = Expectation("process", HOUR, "UTC", tuple(VALUES))
    ingest = TableIngest(ReadContext(ReadOptions(), expected), "broker", Arrival(pushed=True))
    for first in range(0, len(readings), 7):
        ingest.take(readings[first : first + 7], "broker", held=False)
    return ingest


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "spelt",
    [
        lambda time: time.replace(tzinfo=UTC),
        lambda time: float(epoch(time)),
        lambda time: epoch(time) * 1e3 if time.hour % 2 else str(epoch(time)),
        lambda time: f"{time:%FT%T}Z",
        lambda time: f"{time:%d/%m/%Y %R}",
        lambda time: float(f"{time:%Y%m%d%H%M}"),
    ],
)
def test_times_states_and_units_in_any_spelling(spelt, tmp_path):
    (path := tmp_path / "a.csv").write_text(written({"time": HOURS, **VALUES}))
    wanted = mainswatch.read(path, timezone="UTC")
    readings = [
        MessageReading(spelt(time), name, cells[row])
        for row, time in enumerate(HOURS)
        for name, cells in VALUES.items()
    ]
    found = mainswatch.Signals.join(list(ingest_of(readings).rest()))
    assert (found.names, found.times.tolist()) == (wanted.names, wanted.times.tolist())
    np.testing.assert_array_equal(found.values, wanted.values)


def test_a_reading_without_a_time_is_left_out_and_reported():
    ingest = ingest_of(
        [MessageReading("soon", "level", 1.0), MessageReading(7.0, "level", 1.0), MessageReading(17e8, "level", 2.0)]
    )
    assert [chunk.values.tolist() for chunk in ingest.rest()] == [[[2]]]
    assert "'soon' is not a time" in ingest.warnings()[0]
