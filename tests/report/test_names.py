"""A report is passed around, so it names files and not where they lay."""

import pytest

from mainswatch.model.provenance import Input
from mainswatch.report.data import without_folders
from tests.support.process import sample


@pytest.mark.parametrize(
    ("warning", "shown"),
    [
        ("/home/a b/x.csv, line 3: 1/2 is odd.", "x.csv, line 3: 1/2 is odd."),
        (r"C:\exports\x.csv: it is cut short.", "x.csv: it is cut short."),
        ("Skipped data/all.zip (may/x.csv): it is empty.", "Skipped all.zip (may/x.csv): it is empty."),
        ("data/x.csv and 2 more files: there are gaps.", "x.csv and 2 more files: there are gaps."),
        ("No readings for Plant/Pump: none.", "No readings for Plant/Pump: none."),
    ],
)
def test_only_the_folder_of_an_input_is_dropped(warning, shown):
    assert without_folders([warning], [Input("x.csv", ""), Input("all.zip", "")]) == [shown]


def test_a_stored_warning_loses_its_full_path():
    warnings = ["/var/a.b/x.csv, line 3: it is odd.", "mqtt://host/a.b: it is odd."]
    assert without_folders(warnings, []) == ["x.csv, line 3: it is odd.", warnings[1]]


def test_no_report_names_a_folder(cli, tmp_path):
    (folder := tmp_path / "private place").mkdir()
    data, model, page, signals = folder / "plant.csv", folder / "m", folder / "page.html", sample().normal
    rows = (f"{t.astype('datetime64[ns]')},{v[0]},{v[1]}" for t, v in zip(signals.times, signals.values, strict=True))
    data.write_text("\n".join(["time,level,level", *rows]))
    for command in (("learn", data, "-o", model), ("scan", model, data), ("drill", model, data, "--runs", 1)):
        assert f"{data}: columns share a name" in cli(*command, "--report", page).err
        text = page.read_text()
        assert "plant.csv" in text
        assert "private place" not in text
