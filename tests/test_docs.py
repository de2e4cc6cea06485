"""The manual's links lead somewhere, and its Python example runs."""

import doctest
import re
from operator import attrgetter
from pathlib import Path

import pytest

import mainswatch
from tests.support.process import sample
from tests.support.tables import frame_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    assert {target for target, _ in links(PAGES[0])} >= {page.resolve() for page in PAGES[1:]}


@pytest.fixture
def exports(tmp_path, monkeypatch):
    """The files that the examples name, in the working directory."""
    monkeypatch.chdir(tmp_path)
    frame_of(sample().normal).write_csv("history.csv")
    frame_of(sample().attacked).write_csv("this-week.csv")


def test_the_python_example(exports, capsys):
    (example,) = re.findall(r"```python\n(.+?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    exec(example, {})
    assert "HILL_PUMP" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["read", "learn", "load", "Model.scan", "Model.save"])
def test_a_public_function_has_an_example_that_runs(exports, name):
    (model := mainswatch.learn("history.csv")).save("plant.model")
    names = {"mainswatch": mainswatch, "model": model}
    examples = doctest.DocTestParser().get_doctest(attrgetter(name)(mainswatch).__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 0) == (0, True)


def test_the_changelog_begins_with_this_version():
    assert re.search(r"^## (.+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == mainswatch.__version__
