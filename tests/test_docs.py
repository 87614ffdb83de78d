"""The manual is current, its links lead somewhere, and its snippets and commands run."""

import importlib
import re

import numpy as np
import pytest
import yaml
from support import ROOT
from support.pages import PAGES, blocks, run_python

import freqbound
from freqbound.datasets.columns import STATUSES
from freqbound.pipeline.starters import init
from freqbound.sampling.rows import REASONS
from freqbound.simulation.row_warnings import WARNINGS

pytestmark = pytest.mark.xdist_group("workflow")
#: Pages whose Python needs more than an example's files, and has tests of its own.
ELSEWHERE = ("README", "constraint", "recipes", "scheduling", "tutorial")


@pytest.fixture
def generator(monkeypatch):
    """Imports one of the scripts in docs/."""
    monkeypatch.syspath_prepend(ROOT / "docs")
    return importlib.import_module


def test_the_generated_parts_are_current(generator):
    filled = generator("generate").filled
    for page in PAGES.values():
        assert filled(page) == page.read_text("utf-8"), "run python docs/generate.py"


def test_every_public_name_and_argument_is_described(generator):
    api = generator("api_reference")
    items = api.public()
    assert set(freqbound.__all__) - items.keys() == {"blocks"}
    items |= {f"{n}.{k}": m for n, item in items.items() for k, m in api.members(item).items()}
    assert [name for name, item in items.items() if not api.parsed(item).short_description] == []
    wrong = {}
    for name, item in items.items():
        taken = {parameter.name for parameter in api.arguments(item)}
        if api.is_elementary(item):
            described = set(re.findall(r"`(\w+)`", item.__doc__))
        else:
            described = {argument for argument, text in api.described(item).items() if text}
        # A class may describe attributes that are not arguments.
        if unmatched := taken - described if isinstance(item, type) else taken ^ described:
            wrong[name] = unmatched
    assert wrong == {}, "\n".join(f"{name}: {sorted(names)}" for name, names in wrong.items())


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
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page == "andes"))
        for page in PAGES
        if blocks(page, "python") and page not in ELSEWHERE
    ],
)
def test_a_pages_python_runs(page, request, tmp_path, monkeypatch):
    """It runs in the example that the page has had the reader write, or else in a finished run."""
    before = PAGES[page].read_text("utf-8").partition("```python")[0]
    example = re.search(r"^freqbound init (\w+)", before, re.M)
    monkeypatch.chdir(tmp_path if example else request.getfixturevalue("finished")[0])
    if example:
        init(example[1])
    scope = {}
    for snippet in blocks(page, "python"):
        run_python(snippet, scope)


@pytest.mark.parametrize("page", ELSEWHERE)
def test_the_other_pages_are_read_by_a_test(page):
    tests = (path.read_text("utf-8") for path in ROOT.glob("tests/test_*.py"))
    readings = f'docs/{page}.md"', f'blocks("{page}", "python")', f'fenced("{page}")'
    assert any(reading in text for text in tests for reading in readings)


def test_the_readmes_schedule_is_secure(tmp_path, monkeypatch):
    n = pytest.importorskip("pypsa").Network(snapshots=range(2))
    n.add("Bus", "bus")
    n.add("Load", "demand", bus="bus", p_set=[500, 700])
    n.add("Generator", "wind", bus="bus", carrier="wind", p_nom=300)
    units = [f"gas {number}" for number in range(12)]
    costs = {"marginal_cost": np.arange(50, 62), "stand_by_cost": 100}
    n.add("Generator", units, bus="bus", carrier="gas", p_nom=100, committable=True, **costs)
    monkeypatch.chdir(tmp_path)
    n.export_to_netcdf("network.nc")
    scope = {}
    run_python(blocks("README", "python")[0], scope)
    # RoCoF just after a trip is the loss over twice the kinetic energy that is left, at 50 Hz.
    schedule = scope["n"].generators_t
    left_mws = 5 * 100 * (schedule.status[units].sum(axis=1) - 1)
    assert (schedule.p[units].max(axis=1) * 50 / (2 * left_mws)).between(0.1, 1).all()
    assert len(scope["found"].prices) == 2


def test_the_readmes_model_sheds_load(tmp_path):
    _, model = blocks("README", "python")
    (tmp_path / "mine.py").write_text(model, "utf-8")
    chosen = {"name": f"{tmp_path}/mine.py:model", "parameters": {"loss": {"low": 50, "high": 600}}}
    table = freqbound.evaluate({"loss": [100, 600]}, {"model": chosen, "solver": {"horizon_s": 60}})
    assert table["fired"].notna().tolist() == [False, True]


@pytest.mark.parametrize(("example", "position"), [("grid", 0), ("great_britain", 1)])
def test_the_readmes_configs_load(example, position, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    init(example)
    shown = yaml.safe_load(blocks("README", "yaml")[position])
    config = freqbound.load_config(None if "model" in shown else "config.yaml", shown)
    assert len(freqbound.draw_points(2, config)) == 2
