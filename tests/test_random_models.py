"""The promise of `ok` where jumps magnify the solver's error, and on models made at random."""

import numpy as np
import pandas as pd
import pytest
from support import gradients
from support.compositions import RANGES
from support.random_models import from_source, source

import freqbound
from freqbound.datasets.agreement import agreement

pytestmark = pytest.mark.filterwarnings(
    "ignore::freqbound.RowWarning", "ignore::freqbound.HorizonWarning"
)
LOW, HIGH = np.transpose([*RANGES.values()])

#: The power that each model's controls add. Each breaks a solver that believes its steps' errors.
HARD = {
    "a peak on a jump whose test is not linear": (
        "where(abs(x.f - x.f**2) >= 0.25 * p.a, 0.05 * p.b, 0) - 0.03 * tanh(3 * x.f)"
    ),
    "shallow crossings": (
        "where(x.f < -0.25 * p.a, 0.014, 0) - 0.08 * x.f - 0.004 * sin(3 * p.a * t) - 0.08 * "
        "blocks.State('v').moves(where(x.f < -0.15 * p.b, -0.13, 0.15), within=(-0.4, 0.08))"
    ),
    "a delay": "-0.08 * (delayed(x.f, 0.15 * p.a) - (p.b * x.f) ** 2)",
}


def draw(count, seed=0, low=LOW, high=HIGH):
    return pd.DataFrame(np.random.default_rng(seed).uniform(low, high, (count, 4)), None, RANGES)


def assert_the_promise(text, points, **options):
    """Against a far finer solve. SciPy then checks the rows where the two differ most."""
    problem = from_source(text, **options)
    rows = freqbound.evaluate(points, problem)
    fine = freqbound.evaluate(points, from_source(text, solver={"tolerance": 1e-11}, **options))
    assert set(rows["warning"][rows["status"] != "ok"]) <= {"chatter"}
    ok = (rows["status"] == "ok") & (fine["status"] == "ok")
    rows, fine, worst = rows[ok], fine[ok], set()
    for name, limit in zip(problem.criterion_names, problem.limits, strict=True):
        found, true = (gradients(table, name, RANGES) * (HIGH - LOW) for table in (rows, fine))
        slips = np.linalg.norm(found - true, axis=1) / (np.linalg.norm(true, axis=1) + 1e-6)
        np.testing.assert_allclose(rows[name], fine[name], rtol=0, atol=1e-4 * limit)
        assert np.nanmax(slips) < 1e-2, name
        worst.add(np.nanargmax(slips))
    for check in agreement(problem, rows.iloc[sorted(worst)]).values():
        assert check["wrong_rows"] == []
    return rows, fine


@pytest.mark.parametrize("case", HARD)
def test_the_estimate_bounds_the_error(case):
    rows, fine = assert_the_promise(HARD[case], draw(3000), limits={"rocof_window_s": 0.5})
    assert len(rows) > 2900
    bound = rows["solver_error"] + fine["solver_error"]
    assert (abs(rows["margin"] - fine["margin"]) <= bound).all()


def test_a_rocof_that_peaks_just_after_a_very_fast_transient():
    text = "blocks.lag(where(t > 4 * p.b, -0.15 * p.a, 0), 1e-5)"
    rows = assert_the_promise(text, draw(100))[0]
    assert len(rows) == 100 and rows["d_rocof_hz_s_d_b"].notna().all()


#: Two random models, each with the point at which the coincidence happens.
RARE = {
    "a double root beside a peak": (
        "- 0.08 * where(((0.4 * tanh(3 * x.f)) > -0.2 * 0.981 * p.b), -0.3 * 0.877, 0) - 0.08 * "
        "minimum(x.f, blocks.State('v0').moves(clip((x.f * 0.964), -0.3 * 0.965 * p.a, 0.1) + "
        "0.15, within=(-0.3 * 0.596, 0.1 * 1.453 * p.a))) - 0.08 * minimum(x.f, (x.f - "
        "deadband((x.f * 0.789 * p.b), 0.08 * 0.888 * p.b) ** 2))",
        [2.806587349716149, 0.044001735431563924, 1.3272914070869766, 0.6893706302262494],
    ),
    "two events 50 µs apart": (
        "- 0.08 * clip(clip(delayed(x.f, 0.3 * 1.351 * p.a), -0.3 * 1.002 * p.b, 0.1), -0.3 * "
        "0.620 * p.b, 0.1) - 0.08 * where(trigger(delayed(trigger((x.f < -0.25 * 1.122 * "
        "p.b)).on, 0.4 * 0.529 * p.b), after=0.5 * 0.586).on, (clip((x.f * 0.860 * p.a), -0.3 * "
        "1.491 * p.b, 0.1) - (x.f + 0.05 * sin(2 * 0.898 * p.b * t)) ** 2), 0) - 0.08 * "
        "where((x.f < -0.25 * 1.495 * p.b), -0.3 * 0.688 * p.a, 0)",
        [4.801699029983741, 0.08907420101093519, 0.9451250445716122, 0.8465991910264813],
    ),
}


@pytest.mark.parametrize("case", RARE)
def test_rare_coincidences(case):
    text, point = RARE[case]
    points = pd.DataFrame([point], columns=[*RANGES])
    assert len(assert_the_promise(text, points, limits={"rocof_window_s": 0.5})[0]) == 1


@pytest.mark.slow
def test_after_long_chatter_two_coarse_solves_that_agree_are_not_believed():
    text = "blocks.lag(where(x.f < -0.14, -0.095 * x.f, 0), 0.37) - 0.126 * x.f"
    points = draw(200, low=[4, 0.048, 1, 1], high=[4.2, 0.05, 1, 1])
    assert len(assert_the_promise(text, points)[0]) > 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_a_random_model(seed):
    limits = {"rocof_window_s": seed % 2 / 2, "time_outside_s": 5, "band_hz": 0.3}
    assert_the_promise(source(seed), draw(200, seed), limits=limits)
