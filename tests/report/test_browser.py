"""The reports in a real browser. `visit` fails a test on any console error or network request."""

from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.drill.plan import DrillResult, ResultTable
from mainswatch.evidence.clock import DAY, SECOND, to_iso
from mainswatch.evidence.figures import Matrix, Plot
from mainswatch.evidence.grid import Signals
from mainswatch.incidents.layout import Asset, Maintenance, SiteLayout
from mainswatch.model.provenance import hash_file
from mainswatch.report import pages
from mainswatch.report.data import Lane
from mainswatch.report.gathering import gather
from mainswatch.report.story import Story
from mainswatch.site.demo import run_demo, write_demo
from tests.support import meters, process
from tests.support.stories import EPANET, HOSTILE, at, incident, scan

PLOTLY_MARKUP = "<b>%{y}</b><a href='x'>&amp;"
SHOWN = ".panel:visible"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    write_demo(folder := tmp_path_factory.mktemp("town"))
    run_demo(folder)
    return folder / "report.html"


@pytest.fixture(scope="module")
def plant():
    sample = process.sample()
    return sample, mainswatch.learn(sample.normal)


def report_of(folder, model, data, network_map=None, **options):
    recording = model.open(data)
    pages.write_scan_report(
        folder / "report.html", model, recording, model.scan(recording, **options), network_map=network_map
    )
    return folder / "report.html"


def tooltip(page, plot):
    """The text that shows when the mouse rests on a chart."""
    area = plot.locator(".nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 6)
    plot.locator(".hoverlayer text").first.wait_for()
    return "\n".join(plot.locator(".hoverlayer text").all_text_contents())


@pytest.mark.parametrize("width", [1366, 390])
def test_the_first_screen_answers_the_five_questions(visit, demo, width):
    page = visit(demo, width)
    answers = page.locator("h1, .answers dd, .todo li:first-child")
    wanted = ["Likely an attack", "14 May 2025, 09:12", "Hill", "Very sure", "10.20.0."]
    assert [text[: len(start)] for text, start in zip(answers.all_inner_texts(), wanted, strict=True)] == wanted
    assert all(box["y"] + box["height"] <= 768 for box in (answer.bounding_box() for answer in answers.all()))
    for link in page.locator(".list a").all():
        link.click()
        assert page.evaluate("document.documentElement.scrollWidth") == width


def test_selecting_an_incident_shows_its_evidence(visit, demo):
    page = visit(demo, timezone_id="Asia/Tokyo")
    lanes = ["Hill · Network", "Hill · Process", "Hill · Meters", "Harbour · Process"]
    assert page.locator("#timeline .annotation").all_text_contents() == lanes

    page.locator(".list a", has_text="sent Hill PLC").click()
    assert "modbus.func_code == 6" in page.locator(f"{SHOWN} .filter").inner_text()
    assert page.locator(f"{SHOWN} .links tr", has=page.locator("td.new")).first.inner_text().startswith("10.20.0.66")
    assert "13:47" in tooltip(page, page.locator(f"{SHOWN} .heat .plot"))

    page.locator(".list a", has_text="meters read too low").click()
    assert page.locator(f"{SHOWN} .suspects tbody tr").count() > 20
    assert "together" in page.locator(f"{SHOWN} figcaption").first.inner_text()

    page.locator("#timeline").scroll_into_view_if_needed()
    box = page.locator("#timeline .subplot.xy2 .point").last.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=2)
    page.locator("#timeline .hovertext", has_text="Incident").wait_for()
    page.mouse.down()
    page.mouse.up()
    page.locator(f"{SHOWN} h3", has_text="Hill tank level").wait_for()
    assert page.locator(SHOWN).count() == 1
    assert page.locator(f"{SHOWN} .lines").first.locator(".legendtext").all_text_contents() == ["observed", "expected"]
    assert hash_file(demo.parent / "hill" / "plant-week.csv").sha256 in page.locator("#provenance").inner_text()


def test_it_works_by_keyboard(visit, demo):
    page = visit(demo)

    def days_shown():
        first, last = map(np.datetime64, page.evaluate("document.querySelector('#timeline .plot').layout.xaxis.range"))
        return (last - first) / np.timedelta64(1, "D")

    def tab_to(selector):
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab_to("[data-zoom=in]")
    page.keyboard.press("Enter")
    assert days_shown() == 3.5
    assert {"1", "2", "4"} <= set(page.locator("#timeline .textpoint").all_text_contents())
    tab_to("[data-zoom=all]")
    page.keyboard.press("Space")
    assert days_shown() == 7
    tab_to(".list a")
    for key, number in (("Home", 1), ("ArrowDown", 2), ("ArrowUp", 1)):
        page.keyboard.press(key)
        assert page.locator(SHOWN).get_attribute("id") == f"incident-{number}"
        assert page.locator(".list [aria-current]").get_attribute("href") == f"#incident-{number}"
    page.keyboard.press("Enter")
    assert page.evaluate("document.activeElement.id") == "incident-1"


def test_printing_draws_every_incident_at_the_width_of_the_paper(visit, demo):
    page = visit(demo)
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert page.locator(SHOWN).count() == page.locator(".list a").count() > 4
    assert set(page.evaluate("[...document.querySelectorAll('.plot')].map(plot => plot.layout?.width)")) == {680}
    assert page.locator("button:visible").count() == 0


def test_without_scripts_every_incident_is_shown_and_with_them_no_other_script_runs(visit, demo):
    page = visit(demo, java_script_enabled=False)
    assert page.locator(SHOWN).count() == page.locator(".list a").count() > 4
    page = visit(demo)
    page.evaluate("document.body.append(Object.assign(document.createElement('script'), {text: 'window.ran = 1'}))")
    assert page.evaluate("window.ran") is None
    assert "Content Security Policy" in visit.troubles.pop()


@pytest.mark.parametrize("support", [process, meters])
def test_a_hostile_name_is_text_everywhere(visit, tmp_path, support):
    sample, name = support.sample(), HOSTILE
    names = tuple(f"{name}{place}" for place in range(len(sample.normal.names)))
    model = mainswatch.learn(replace(sample.normal, names=names))
    recording = model.open(replace(sample.attacked, names=names))
    found = replace(model.scan(recording), warnings=(name,))
    layout = SiteLayout((Asset("*", unit=name, group=name),), (Maintenance(at(0), at(1), name),))
    story = Story.of(name, [Lane(name, found, gather(model.model_state, recording, found))], layout)
    pages.write_story(tmp_path / "report.html", story)

    page = visit(tmp_path / "report.html")
    for part in (".masthead", ".answers", ".todo", "#cases", "#health", f"{SHOWN} .suspects", f"{SHOWN} .charts"):
        assert name in page.locator(part).first.inner_text()
    assert page.title().startswith(name)
    assert page.locator("#timeline .annotation").text_content().startswith(name)
    heat = page.locator(f"{SHOWN} .heat .plot")
    assert heat.locator("g.ytick").first.text_content() == f"{name[:14]}…"
    assert name in tooltip(page, heat)
    assert page.locator("img, svg a, [onerror]").count() == 0


def test_plotlys_own_markup_is_text_in_figures_and_tables(visit, tmp_path):
    name, points = PLOTLY_MARKUP, (np.arange(3.0), np.ones(3))
    figures = [
        Plot(name, name, name, {name: points, "b": points}),
        Matrix(name, (name,), (name,), np.ones((1, 1)), name),
    ]
    pages.write_findings_report(
        tmp_path / "drill.html", name, DrillResult([ResultTable(name, [{"a": name}])], [name], figures)
    )
    page = visit(tmp_path / "drill.html")
    for part in ("h1", "td", ".xtitle", ".ytitle", ".legendtext", ".cbtitle"):
        assert page.locator(part).first.text_content() == name
    assert f"{name} → {name}" in tooltip(page, page.locator(".plot").last)
    assert page.locator("img, svg a, [onerror]").count() == 0


def test_a_million_rows_make_a_small_report_that_keeps_its_peaks(visit, tmp_path):
    random, rows, spike = np.random.default_rng(0), 1_020_000, 654_321
    flow = np.sin(np.arange(rows) / 300)
    values = np.column_stack([flow, 2 * flow, -flow]) + random.normal(0, 0.02, (rows, 3))
    values[spike, 0] = 777
    values[30_000::7000, 1] += 1
    data = Signals(process.START + SECOND * np.arange(rows), SECOND, ("A", "B", "C"), values)
    model = mainswatch.learn(data.rows(slice(20_000)))
    recording = model.open(data.rows(slice(20_000, None)))
    found = model.scan(recording)
    pages.write_scan_report(path := tmp_path / "report.html", model, recording, found)
    assert len(found.incidents) > 100
    assert path.stat().st_size < 15e6

    page = visit(path)
    line = page.evaluate("document.querySelector('#timeline .plot').data.filter(t => t.name == 'score')[0]")
    times, heights = np.array(line["x"], "datetime64[s]"), np.array(line["y"], float)
    assert len(times) < 20_000
    for one in found.incidents:
        near = np.abs(times - np.datetime64(one.raised)) < np.timedelta64(30, "m")
        assert np.nanmax(heights[near]) >= 0.998 * one.peak_score / found.limit
    page.locator(".list a", has_text=to_iso(data.times[spike], None)[11:]).click()
    observed = page.locator(f"{SHOWN} .lines .plot").first.evaluate("plot => plot.data.at(-1).y")
    assert max(observed) == 777


def test_thousands_of_stored_incidents_make_a_small_report(visit, tmp_path):
    names = [f"METER-{number:06}" for number in range(12)]
    many = [incident(hour, hour + 0.5, *names) for hour in range(5000)]
    many[4321] = incident(4321, 4321.5, "WORST", severity="high", status="acknowledged")
    pages.write_incidents_report(path := tmp_path / "report.html", {"north/meters": scan("meters", *many)})
    assert path.stat().st_size < 15e6
    page = visit(path)
    assert "5,000 incidents" in page.locator("h1").inner_text()
    assert all(text in page.locator(SHOWN).inner_text() for text in ("WORST misbehaved", "acknowledged"))
    bands = page.evaluate("document.querySelector('#timeline .plot').data[0].x")
    edges = [edge[:19] for edge in bands if edge]
    assert (min(edges), max(edges)) == (many[0].start.isoformat(), many[-1].end.isoformat())


def test_no_incidents_is_a_useful_page(visit, tmp_path, plant):
    sample, model = plant
    page = visit(report_of(tmp_path, model, sample.attacked.between(0, sample.attacked.start + 4 * DAY)))
    assert page.locator("h1").inner_text() == "No sign of an attack"
    assert all(text in page.locator(".answers").inner_text() for text in ("4 days", "15 tags", "% of the threshold"))
    assert page.locator("#timeline .js-line").count() > 0
    assert page.locator("#near-misses tbody tr").count() > 0
    assert "100% of the readings" in page.locator("#health").inner_text()


def test_p_values_and_the_rankings_of_fusion_are_drawn(visit, tmp_path, plant):
    sample, _ = plant
    model = mainswatch.learn(sample.normal, detector="votes")
    page = visit(report_of(tmp_path, model, sample.attacked, explain="fusion"))
    assert page.locator(f"{SHOWN} figure", has_text="p-values").first.locator(".js-line").count() >= 4
    assert all(method in page.locator(f"{SHOWN} .fusion").text_content() for method in ("Fusion", "CART", "KernelSHAP"))


def test_suspects_are_marked_on_the_map(visit, tmp_path, plant):
    pytest.importorskip("wntr")
    from mainswatch.report.maps import read_map

    (tmp_path / "town.inp").write_text(EPANET)
    sample, model = plant
    page = visit(report_of(tmp_path, model, sample.attacked, read_map(tmp_path / "town.inp")))
    mark = page.locator(f"{SHOWN} .mark").last
    assert (mark.locator("text").text_content(), mark.get_attribute("transform")) == ("HILL", "translate(1000 0)")
    assert page.locator(f"{SHOWN} .map use").bounding_box()["width"] > 100


def test_the_report_of_a_fit_shows_its_calibration(visit, tmp_path, plant):
    pages.write_fit_report(tmp_path / "fit.html", plant[1])
    page = visit(tmp_path / "fit.html")
    assert page.locator("h1").inner_text().startswith("Learned 15 tags")
    assert page.locator(".legendtext").all_text_contents() == ["normal data", "the threshold in force"]
