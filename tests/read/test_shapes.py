"""Headers among other lines, several tables in one file, and times that are spread over a table."""

import sys
from datetime import timedelta

import numpy as np
import pytest

from mainswatch.evidence.clock import HOUR, SECOND, to_iso
from mainswatch.read import archives
from mainswatch.read.tables.table import Table
from mainswatch.read.text.cells import name_key
from tests.support.columns import HOURS, A, B, later, roles, totals, written
from tests.support.exports import table, workbook

ROWS = table(zip(HOURS, A, strict=True))


@pytest.mark.parametrize(
    ("above", "name"),
    [
        ('"TOA5","Weir3","CR1000X","17","OS7","CPU:w","42"\n"TIMESTAMP","Level"\n"TS","m"\n"","Avg"\n', "Level"),
        ("Site,Kind,From,Until,Unit\nWeir,Stage,20/03/2024,22/03/2024,m\nHorodate,Niveau\n", "Niveau"),
        ("Wet well level at the north works\nCopied from the logger on 3 May\n\n", "column 2"),
    ],
)
def test_the_header_is_the_line_that_fits_the_data(above, name, read):
    assert totals(read(above + ROWS)[0]) == pytest.approx({name: sum(A)})


def test_the_header_line_can_be_given(read, refusal):
    text = "When,Stage\ntime,m\n" + ROWS
    assert [read(text, header_line=line)[0].names for line in (1, 2, 0)] == [("Stage",), ("m",), ("column 2",)]
    assert "line 1 is empty" in refusal("\n" + text, header_line=1)


def test_details_above_the_header_name_the_meter_and_its_unit(read):
    rows = table(zip([time + timedelta(minutes=m) for time in HOURS[:24] for m in (30, 60)], A, strict=True))
    fleet, _ = read("Identifiant PRM,Type,Unite\n09990000000017,Courbe,W\nHorodate,Valeur\n" + rows, kind="meters")
    assert (fleet.unit, to_iso(fleet.start, None)) == ("Wh", "2024-03-20T00:00:00")
    assert totals(fleet) == pytest.approx({"09990000000017": sum(A) / 2}, abs=1e-3)


@pytest.fixture(params=[archives.BLOCK, 1200, 1249, 1275])
def blocks(request, monkeypatch):
    """Also in blocks that end among the lines between two tables."""
    monkeypatch.setattr(archives, "BLOCK", request.param)
    monkeypatch.setattr("mainswatch.live.sources.following.PIECE", request.param)


def test_each_table_of_a_file_has_its_own_header(read, blocks):
    parts = [{"WEIR.Q": A}, {"DAM.BV": B, "DAM.GH": A, "DAM.T": B}, {"CANAL.CH": B}]
    grid, recording = read("".join(written({"base": HOURS, **part}) for part in parts))
    assert totals(grid) == pytest.approx({name: sum(cells) for part in parts for name, cells in part.items()})
    assert not recording.warnings


def section(meter, obis, use):
    return f"Meter: {meter}\nOBIS: {obis}\n" + written({"Start": HOURS, "Verbrauch (kWh)": use})


def test_each_table_has_its_own_details(read, blocks):
    text = section("AT17", "1.9.0", A) + section("AT17", "2.9.0", B) + section("AT24", "1.9.0", B)
    assert totals(read(text)[0]) == pytest.approx({"AT17": sum(A), "AT24": sum(B)})


def test_a_later_placeholder_does_not_replace_a_reading(read):
    fleet, recording = read(section("AT17", "1.9.0", A) + section("AT17", "1.9.0", "-"))
    assert totals(fleet) == pytest.approx({"AT17": sum(A)})
    assert recording.cleaned["placeholder"] == {"AT17": 48}


def test_a_second_table_in_a_sheet_is_refused(refusal, tmp_path):
    rows = [[time, value] for time, value in zip(HOURS, A, strict=True)]
    workbook(tmp_path / "a.xlsx", [["time", "level"], *rows, ["time", "flow"], *rows])
    assert "row 50: a second table begins here, with 'flow'" in refusal(tmp_path / "a.xlsx")


def test_sheets_with_the_same_times_are_an_asset_each_and_a_summary_is_left_out(read, tmp_path):
    sheets = [[["time", "kWh"], *zip(HOURS, use, strict=True)] for use in (A, B)]
    workbook(tmp_path / "a.xlsx", [["Day", "Sum"], [HOURS[0], 11], [HOURS[24], 12]], *sheets)
    assert totals(read(tmp_path / "a.xlsx", kind="meters")[0]) == pytest.approx({"Sheet2": sum(A), "Sheet3": sum(B)})


def test_daily_totals_beside_the_intervals_are_left_out(read):
    days = [[HOURS[0], HOURS[24], 11.5], [HOURS[24], later(1)[-1], 12.5], *[["", "", ""]] * 46]
    rows = [[*cells, *day] for *cells, day in zip(HOURS, later(1), A, days, strict=True)]
    fleet, recording = read(table([["FROM", "TO", "VALUE"] * 2, *rows]), kind="meters")
    assert totals(fleet) == pytest.approx({"VALUE": sum(A)})
    assert "second table" in recording.columns[-1].note


TIMES = {
    "hours from 1 to 24": {"Fecha": [t.date() for t in HOURS], "Hora": [t.hour + 1 for t in HOURS]},
    "hours under any name": {"Dag": [t.date() for t in HOURS], "Nr tunti": [t.hour + 1 for t in HOURS]},
    "hhmm": {"DATE": [f"{t:%Y%m%d}" for t in HOURS], "START_TIME": [f"{t:%H%M}" for t in HOURS]},
    "day of the year": {"Year": 2024, "DOY": [f"{t:%j}" for t in HOURS], "HHMM": [t.hour * 100 for t in HOURS]},
    "date and hour as one number": {"MESS_DATUM": [f"{t:%Y%m%d%H}" for t in HOURS]},
    "a period": {"period": [f"{a:%F %R} to {b:%F %R}" for a, b in zip(HOURS, later(1), strict=True)]},
    "a period of the day": {
        "date": [t.date() for t in HOURS],
        "time": [f"{t:%H}:00-{t.hour + 1:02}:00" for t in HOURS],
    },
    "milliseconds after a semicolon": {
        "Header:": "Data",
        "Date": [f"{t:%D}" for t in HOURS],
        "Time": [f"{t:%T};000" for t in HOURS],
    },
    "a spreadsheet's day": {"Date": [45_371 + t.day - 20 for t in HOURS], "Time": [f"{t:%R}" for t in HOURS]},
    "days that end at midnight": {"Zeit": later(1)},
    "Chinese dates": {"时间": [f"{t.year}年{t.month}月{t.day}日 {t:%R}" for t in HOURS]},
}


@pytest.mark.parametrize("case", TIMES)
def test_times_in_many_shapes(case, read):
    fleet, _ = read(written({**TIMES[case], "kWh": A}), kind="meters")
    assert (to_iso(fleet.start, None), to_iso(fleet.end, None)) == ("2024-03-20T00:00:00", "2024-03-22T00:00:00")
    np.testing.assert_allclose(fleet.values[:, 0], A, rtol=1e-6)


def test_a_row_counter_beside_dates_is_not_the_number_of_a_half_hour(refusal):
    assert "--time-column" in refusal(
        written({"Row": list(range(1, 49)), "Date": [t.date() for t in HOURS], "level": A})
    )


def test_the_columns_of_a_time_can_be_given(read):
    text = written(
        {"d": [t.date() for t in HOURS], "x": 7, "y": [t.minute for t in HOURS], "z": [t.hour for t in HOURS]}
    )
    for told in (["d", "z", "y"], "d+z+y"):
        grid, recording = read(text, time_column=told)
        assert (grid.names, grid.step, len(grid), roles(recording)["z"]) == (("x",), HOUR, 48, "part of a time")


def test_milliseconds_are_part_of_the_time_where_rows_share_a_second(read):
    rows = [[HOURS[0] + timedelta(seconds=row // 2), 500 * (row % 2), value] for row, value in enumerate(A)]
    grid, _ = read(table([["time", "Millitm", "level"], *rows]))
    assert (grid.step, grid.values[:, 0].tolist()) == (SECOND // 2, A)


@pytest.mark.parametrize("title", ["{:%I:%M %p} kWH", "{0:%H:%M}-{1:%H:%M}", "P{2}"])
def test_a_row_for_each_day(title, read):
    titles = [title.format(start, end, start.hour + 1) for start, end in zip(HOURS[:24], later(1), strict=False)]
    fleet, _ = read(table([["Giorno", *titles], [HOURS[0].date(), *A[:24]], [HOURS[24].date(), *A[24:]]]))
    np.testing.assert_allclose(fleet.values[:, 0], A, rtol=1e-6)


def test_a_column_for_each_day_or_for_each_time(read):
    days = {"Hour": [f"{t:%R}" for t in HOURS[:24]], "2024-03-20": A[:24], "2024-03-21": A[24:]}
    for text in (written(days), table([["meter", *HOURS], ["A", *A]])):
        fleet, _ = read(text, kind="meters")
        assert to_iso(fleet.start, None) == "2024-03-20T00:00:00"
        np.testing.assert_allclose(fleet.values[:, 0], A, rtol=1e-6)


def test_columns_lined_up_with_spaces(read):
    rows = "".join(f"{time:%Y %m %d %H} {value:8} {other:6}\n" for time, value, other in zip(HOURS, A, B, strict=True))
    assert totals(read("#YY  MM DD hh     WSPD   PRES\n" + rows)[0]) == pytest.approx({"WSPD": sum(A), "PRES": sum(B)})


@pytest.mark.parametrize(
    ("above", "columns", "wanted"),
    [
        ("", {'"Date Time, GMT-04:00"': HOURS}, "-04:00"),
        ("", {"Time (UTC+5:30)": HOURS}, "+05:30"),
        ("", {"Zeit CET/CEST": HOURS}, "+01:00"),
        ("Time zone: America/Denver\n", {"time": HOURS}, "-06:00"),
        ("", {"time": HOURS, "tz_cd": "EDT"}, "-04:00"),
    ],
)
def test_the_zone_that_a_file_states_beats_the_flag(above, columns, wanted, read):
    text = above + written({**columns, "level": A})
    grid, _ = read(text)
    assert (grid.names, to_iso(grid.start, grid.zone)) == (("level",), f"2024-03-20T00:00:00{wanted}")
    assert read(text, timezone="Asia/Tokyo")[0].start == grid.start


def test_a_zone_column_tells_the_two_passes_of_an_hour_apart(read):
    rows = [
        [f"2024-11-03 {hour:02}:00", zone, row]
        for row, (hour, zone) in enumerate([(0, "EDT"), (1, "EDT"), (1, "EST"), (2, "EST")])
    ]
    grid, _ = read(table([["datetime", "tz_cd", "flow"], *rows]))
    assert (grid.values[:, 0].tolist(), set(np.diff(grid.times))) == ([0, 1, 2, 3], {HOUR})


def test_use_in_the_hour_that_clocks_skip_is_kept(read):
    fleet, recording = read(written({"meter": "A", "start": later(24 * 11), "kWh": A}), timezone="Europe/Berlin")
    assert (len(fleet), totals(fleet)) == (47, pytest.approx({"A": sum(A)}))
    assert "clocks of Europe/Berlin skip" in recording.warnings[0]


def test_the_work_on_quality_columns_grows_only_with_their_number(read, monkeypatch):
    calls, module = [], sys.modules[Table.__module__]
    monkeypatch.setattr(module, "name_key", lambda name: calls.append(name) or name_key(name))
    header = "Time," + ",".join(f"T{tag},T{tag}.Quality" for tag in range(100))
    rows = [
        [time, *[value, "Good"] * 99, value, "Bad" if time == HOURS[3] else "Good"]
        for time, value in zip(HOURS, A, strict=True)
    ]
    signals = read(f"{header}\n{table(rows)}")[0]
    assert np.argwhere(np.isnan(signals.values)).tolist() == [[3, signals.names.index("T99")]]
    assert 0 < len(calls) < 10 * 201
