"""What the report says of a boundary whose shape is known, and how it opens."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import freqbound
from freqbound.figures.binding import plot_binding
from freqbound.report import opening
from freqbound.simulation.resolve import resolve
from freqbound.study.binding import boundary_rows, causes, groups
from freqbound.study.influence import influence
from freqbound.study.simulated_points import Sources

ROCOF_ONLY = {"limits": {"nadir_hz": None, "steady_state_hz": None}}


def test_only_the_gain_that_sets_the_first_instants_rocof_matters():
    damped = {"K11": 0, "K21": {"low": 0, "high": 1}, "K22": {"low": 50, "high": 60}}
    ranges = {"model": {"parameters": damped | {"K12": {"low": -20, "high": 60}}}}
    config = freqbound.load_config(ROCOF_ONLY, ranges)
    first, *others = influence(Sources(config), freqbound.draw_points(2000, config)).itertuples()
    # A quarter of the draws have K12 < 0, and so are unstable.
    assert (first.parameter, first.harms) == ("K12", 0)
    assert first.flips == pytest.approx(2 * 0.25 * 0.75, abs=0.04)
    assert [other.flips for other in others] == [0, 0]


def test_causes_are_counted_by_search_and_placed(tmp_path):
    rows = freqbound.draw_points(3000).assign(role="boundary", status="ok", label=1, margin=0.0)
    rows["seed_id"], rows["cliff"] = rows.index, rows["K21"] > 50
    rows["binding"] = np.where(rows["K22"] > 0, "rocof_hz_s", "nadir_hz")
    rows["contingency"] = [f"_unit ${number % 9}$" for number in rows.index]
    rows["fired"] = pd.Series("rocof, shed", rows.index).where(rows["cliff"])
    # The stable twin of a row beside a cliff does not show what goes wrong there.
    rows = pd.concat([rows, rows.assign(label=0, fired=None)], ignore_index=True)
    problem, boundary = resolve(None), boundary_rows(rows)
    found = {kind: groups(problem, boundary, names) for kind, names in causes(boundary).items()}
    assert {group.name: group.where for group in found["Criterion"]} == {
        "rocof_hz_s": ["K22 is high"],
        "nadir_hz": ["K22 is low"],
    }
    assert [group.where for group in found["Contingency"]] == [[]] * 6
    assert found["Contingency"][0].name == "all others"
    none, relays = found["Relays fired"]
    assert (none.name, none.cliffs, relays.cliffs, relays.where) == ("none", 0, 1, ["K21 is high"])
    assert relays.share == pytest.approx(0.159, abs=0.02)
    plot_binding(problem, rows, tmp_path / "binding.png", list(problem.sampled))
    assert imread(tmp_path / "binding.png").shape[1] > 1400


@pytest.mark.parametrize(
    ("labels", "gradients", "words"),
    [
        ((8, 0), (4, 0), "passed its checks: SciPy agrees with all 8 labels tried, and with the"),
        ((8, 1), (4, 0), "did not pass its checks: against SciPy, 1 of 8 rows have a wrong label."),
        ((8, 0), (4, 2), "did not pass its checks: against SciPy, 2 of 4 rows have a wrong grad"),
        ((0, 0), (0, 0), "is unchecked"),
    ],
)
def test_the_second_sentence_hides_no_fault(labels, gradients, words):
    checks = {
        f"{kind}_agreement": {"checked": checked, "wrong": wrong}
        for kind, (checked, wrong) in (("label", labels), ("gradient", gradients))
    }
    # Without verification the quality rule passes whatever it finds.
    quality = checks | {"passed": True, "status_counts": {"uncertain": 0}}
    assert words in opening.checked(quality)


@pytest.mark.xdist_group("workflow")
def test_the_page_opens_with_three_sentences(finished):
    page = (finished[0] / "results/default/report.html").read_text("utf-8")
    assert "<h1>Frequency stability of the adaptive_inertia model</h1>" in page
    start = html.unescape(page.split('<div class="opening">')[1].split("</div>")[0])
    sentences = re.findall("<p>(.*)</p>", start)
    assert [text.split()[:2] for text in sentences[:2]] == [["This", "run"], ["The", "data"]]
    assert len(sentences) == 3 and sentences[2].startswith("Train ")
    assert all(text.endswith(".") and ". " not in text for text in sentences)
    assert re.search("Gradients</th><td>0 of [1-9]", page) and "more is more stable" in page
