"""Systems with controls, and hard smooth ones, as a user gets them from `evaluate`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import compositions, gradients
from support import control_systems as systems

import freqbound
from freqbound.datasets.agreement import agreement
from freqbound.simulation.resolve import resolve

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")


def gradient_errors(found, true, criterion, problem):
    """By norm, in units of the spreads. The tables' differences are noise below the floor."""
    spreads = [entry.spread for entry in problem.sampled.values()]
    a, b = (gradients(table, criterion, [*problem.sampled]) * spreads for table in (found, true))
    return np.linalg.norm(a - b, axis=1) / np.maximum(np.linalg.norm(b, axis=1), 1e-9)


@pytest.mark.parametrize("name", systems.SYSTEMS)
def test_the_default_solver_matches_the_tables(name):
    config, true = systems.config(name), systems.table(name)
    found = freqbound.evaluate(systems.points(name), config)
    assert (found["status"] == "ok").all()
    for criterion in systems.criteria(name):
        np.testing.assert_allclose(found[criterion], true[criterion], rtol=1e-5, atol=1e-9)
        assert (gradient_errors(found, true, criterion, resolve(config)) <= 1e-3).all(), criterion


@pytest.mark.parametrize("name", systems.SILENT)
def test_a_model_that_is_easy_to_answer_wrongly_is_answered_rightly(name):
    problem, true = resolve(systems.config(name)), systems.table(name)
    found = freqbound.evaluate(systems.points(name), problem)
    assert found["status"][0] == "ok"
    assert found["label"][0] == (true[systems.criteria(name)].iloc[0] > problem.limits).any()
    for criterion, limit in zip(problem.criterion_names, problem.limits, strict=True):
        assert found[criterion][0] == pytest.approx(true[criterion][0], abs=1e-4 * limit)
        assert gradient_errors(found, true, criterion, problem)[0] <= 1e-2, criterion


@settings(max_examples=6)
@given(
    governor=st.sampled_from([*compositions.GOVERNORS]),
    others=st.lists(st.sampled_from([*compositions.OTHERS]), min_size=3, max_size=3, unique=True),
    window=st.sampled_from([0, 0.5]),
    seed=st.integers(0, 1000),
)
def test_any_composition_of_blocks_keeps_the_promise_of_ok(governor, others, window, seed):
    limits = {"rocof_window_s": window, "over_hz": 0.5, "time_outside_s": 5, "band_hz": 0.3}
    problem = compositions.composed([governor, *others], limits=limits)
    low, high = np.transpose([*compositions.RANGES.values()])
    points = np.random.default_rng(seed).uniform(low, high, (3, len(low)))
    rows = freqbound.evaluate(pd.DataFrame(points, columns=[*compositions.RANGES]), problem)
    assert (rows["status"] == "ok").all() and rows.filter(like="d_nadir").notna().all(axis=None)
    for check in agreement(problem, rows).values():
        assert (check["checked"], check["wrong_rows"]) == (len(rows), [])
