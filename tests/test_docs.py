"""The manual is current, its links lead somewhere, and its snippets and commands run."""

import importlib
import re

import pytest
from support import ROOT
from support.pages import PAGES, blocks

import freqbound
from freqbound.datasets.columns import STATUSES
from freqbound.sampling.rows import REASONS
from freqbound.simulation.row_warnings import WARNINGS

pytestmark = pytest.mark.xdist_group("workflow")


@pytest.fixture
def generator(monkeypatch):
    """Imports one of the scripts in docs/."""
    monkeypatch.syspath_prepend(ROOT / "docs")
    return importlib.import_module


def test_the_generated_parts_are_current(generator):
    filled = generator("generate").filled
    for page in PAGES.values():
        assert filled(page) == page.read_text("utf-8"), "run python docs/generate.py"


def test_every_status_reason_and_warning_has_a_row():
    page = (ROOT / "docs/columns.md").read_text("utf-8")
    words = [word for word in (*STATUSES, *REASONS, *WARNINGS) if word]
    assert [word for word in words if f"\n| `{word}` |" not in page] == []


def test_the_commented_config_shows_the_defaults():
    assert freqbound.load_config(ROOT / "config.yaml") == freqbound.load_config()


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-").lower() for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES["README"].read_text("utf-8")
    assert [name for name in PAGES if f"(docs/{name}.md)" not in readme] == ["README"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_python_snippets_run(finished, monkeypatch):
    monkeypatch.chdir(finished[0])
    # These pages need a trained network, a fleet or a grid, and are run beside their other tests.
    pages = [
        page
        for page in PAGES
        if page not in ("constraint", "scheduling", "grids", "README", "recipes")
    ]
    snippets = [snippet for page in pages for snippet in blocks(page, "python")]
    assert len(snippets) >= 5
    for snippet in snippets:
        exec(snippet, {})
