"""The SWaT command, on made-up readings in SWaT's layout."""

from datetime import datetime, timedelta

import pytest
import xlsxwriter

from benchmarks import swat
from mainswatch.evidence.clock import SECOND
from tests.support.tags import tags, tampered

HEADER = [
    " Timestamp",
    "FIT101",
    "PIT501",
    " LIT101",
    "AIT201",
    "DPIT301",
    " P101",
    "AIT202",
    "FIT201",
    "Normal/Attack",
]
ATTACKS = """start,end,assets,description
2015-12-28T10:05:00,2015-12-28T10:06:40,LIT-101,attack 3
2015-12-28T10:09:00,2015-12-28T10:09:30,"P-101, FIT-201",attack 4
"""


def write_workbook(path, signals, start, attacked=()):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 1, ["P1", "", "P2"])
        sheet.write_row(1, 0, HEADER)
        for row, values in enumerate(signals.values):
            label = ("A ttack" if row % 9 == 0 else "Attack") if row in attacked else "Normal"
            sheet.write_row(row + 2, 0, [f" {start + timedelta(seconds=row):%d/%m/%Y %I:%M:%S %p}", *values, label])


@pytest.fixture
def files(tmp_path):
    normal, _ = tampered(tags(1200, step=SECOND), "LEVEL", slice(0, 120), lambda level: level * 50)
    attacked, _ = tampered(tags(700, seed=1, step=SECOND), "LEVEL", slice(300, 400), lambda level: level + 3)
    write_workbook(tmp_path / "normal.xlsx", normal, datetime(2015, 12, 22, 16))
    write_workbook(tmp_path / "attack.xlsx", attacked, datetime(2015, 12, 28, 10), range(300, 400))
    (tmp_path / "attacks.csv").write_text(ATTACKS)
    return [str(tmp_path / name) for name in ("normal.xlsx", "attack.xlsx", "attacks.csv")]


def test_it_prints_the_three_tables(files, capsys):
    swat.main([*files, "--trim", "2m", "--detector", "votes", "--detector", "relations"])
    detection, recall, attribution = (
        [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
        for table in capsys.readouterr().out.strip().split("\n\n")
    )
    assert [row[:2] for row in detection] == [["votes", "1 of 2"], ["relations", "1 of 2"]]
    assert [row[0] for row in recall] == ["attack 3", "attack 4"]
    assert 0 < float(recall[0][1]) <= float(recall[0][2]) == 1
    assert [row[4] for row in attribution if row[1] == "fusion"] == ["1.000", "1.000"]


def test_a_missing_file_gives_one_message(files, capsys):
    with pytest.raises(SystemExit, match="2"):
        swat.main([files[0], "absent.xlsx", files[2]])
    assert capsys.readouterr().err.startswith("Error: absent.xlsx")
