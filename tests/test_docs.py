"""The manual is current, its links lead somewhere, and its snippets and commands run."""

import re
import runpy
import shlex
import shutil

import pytest
from support import EXAMPLES, ROOT, snakemake

import freqbound

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
pytestmark = pytest.mark.xdist_group("workflow")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [words[1:] for line in lines if (words := shlex.split(line, True))[0] == "snakemake"]


def test_the_generated_tables_are_current():
    filled = runpy.run_path(str(ROOT / "docs/generate.py"))["filled"]
    for page in PAGES:
        assert filled(page) == page.read_text("utf-8"), "run python docs/generate.py"


def test_the_commented_config_shows_the_defaults():
    assert freqbound.load_config(ROOT / "config.yaml") == freqbound.load_config()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-").lower() for t in titles]


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text("utf-8") for page in PAGES[1:])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_python_snippets_run(finished, monkeypatch):
    monkeypatch.chdir(finished[0])
    # The constraint's page needs a trained network, and is run beside its other tests.
    snippets = [s for page in PAGES if page.stem != "constraint" for s in blocks(page, "python")]
    assert len(snippets) >= 5
    for snippet in snippets:
        exec(snippet, {})


def test_the_commands_run(finished, tmp_path):
    """Those on rerunning are run in full. Snakemake only plans the longer ones."""
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    (folder / "examples").symlink_to(EXAMPLES)
    for page in PAGES:
        for arguments in commands(page):
            if page.stem == "workflow":
                snakemake(folder, *arguments)
            elif "profiles/slurm" not in arguments:
                assert "Job stats" in snakemake(folder, "--dry-run", *arguments)
    assert "learning_curves.png" in (folder / "snakemake-report.html").read_text("utf-8")
