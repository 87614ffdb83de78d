"""The SciPy reference against tables and closed forms."""

import ast
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import lambertw
from support import ROOT, control_systems
from support.inline_models import model_of, problem_of

from freqbound import (
    clip,
    cos,
    delayed,
    exp,
    log,
    lookup,
    matvec,
    maximum,
    nonwindup,
    sin,
    sqrt,
    tanh,
    trigger,
    where,
)
from freqbound.models.tracing import trace
from freqbound.reference import run
from freqbound.simulation.reference import UnsolvedError, reference_criteria
from freqbound.simulation.resolve import resolve


def solve(rhs, states="f", horizon=10, limits=None, **options):
    problem = problem_of(model_of(rhs, states, **options), horizon=horizon, limits=limits)
    return reference_criteria(problem, np.empty(0))


def final(*arguments, **options):
    return solve(*arguments, **options)[2]


def close(value, tolerance=1e-9):
    return pytest.approx(value, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize("name", control_systems.SYSTEMS + control_systems.SILENT)
def test_the_tables(name):
    problem, table = resolve(control_systems.config(name)), control_systems.table(name)
    found = [reference_criteria(problem, point) for point in table[[*problem.sampled]].to_numpy()]
    np.testing.assert_allclose(found, table[[*problem.criterion_names]], rtol=1e-8, atol=1e-9)


def test_it_shares_no_solver_code_with_the_engines():
    files = list((ROOT / "src/freqbound/reference").glob("*.py"))
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    modules = [node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom)]
    used = {parts[1] for parts in modules if parts[0] == "freqbound"}
    assert used == {"arrays", "config", "symbolic", "models", "reference"}


def test_a_timer_resets_and_one_relay_arms_another():
    def rhs(t, x, p):
        first = trigger(((t > 1) & (t < 1.9)) | (t > 3), after=1)
        second = trigger(first.on & (sin(t) > 0), after=0.5)
        return where(second.on, second.time - first.time, 0)

    fires = 2 * math.pi + 0.5
    assert final(rhs) == close((fires - 4) * (10 - fires))


def test_a_guard_that_crosses_and_returns_within_a_step():
    def height(level):
        def rhs(t, x, p):
            return [where(trigger(x.y > level).on, 1, 0), 2 - t]

        return final(rhs, "f y")

    assert height(2 - 0.5e-8) == close(8 + 1e-4)
    assert height(2 + 0.5e-8) == 0


def test_a_peak_on_an_event_counts_from_either_side():
    nadir, rocof, _ = solve(lambda t, x, p: where(trigger(x.f > 2).on, -0.1, t))
    assert (nadir, rocof) == close((2, 2))
    assert solve(lambda t, x, p: where(t > 2, 5 * exp(2 - t), 1))[1] == close(5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_held_state_follows_its_bound_and_leaves_when_it_turns(sign):
    def rhs(t, x, p):
        bounds = (-9, 1 + x.y) if sign > 0 else (-1 - t * t / 8, 9)
        return [nonwindup(x.f, sign * 1.0, *bounds), t / 4]

    # It is caught at t = 4 − √8, and the bound outruns it from t = 4, at the height 3.
    assert final(rhs, "f y", horizon=3) == close(1 + 9 / 8)
    assert final(rhs, "f y", horizon=6) == close(5)


def test_a_bound_may_be_another_limited_state():
    def rhs(t, x, p):
        return [nonwindup(x.f, 3, 0, 1 + x.y), nonwindup(x.y, cos(t), -1, 0.5)]

    assert final(rhs, "f y", horizon=2) == close(1.5 + math.sin(2) - 1)


@pytest.mark.parametrize("delay", [0, 1e-13, 1e-7, 1e-3, 0.02, 0.3])
def test_a_delay_in_a_loop(delay):
    """Soon only the slowest mode of f′ = −f(t − delay) is left, and its size is known."""
    found = final(lambda t, x, p: -delayed(x.f, delay), horizon=8, initial=lambda p: 1)
    pole = lambertw(-delay).real / delay if delay else -1
    assert found == pytest.approx(math.exp(8 * pole) / (-pole * (1 + delay * pole)), rel=1e-7)


@pytest.mark.parametrize("delay", [1e-4, 0.7])
def test_nested_delays_of_a_jump(delay):
    def rhs(t, x, p):
        return [delayed(2 * delayed(where(x.y > 1, 3, 1), delay), 0.4), 0.5]

    assert solve(rhs, "f y")[1:] == close([6, 2 * (2.4 + delay) + 6 * (7.6 - delay)])


def test_a_delayed_condition_keeps_a_short_pulse():
    found = final(lambda t, x, p: where(delayed((t > 1) & (t < 1.001), 2), t, 0))
    assert found == close(0.001 * 3.0005)


@pytest.mark.parametrize(
    "push",
    [
        lambda f: where(f > 1, -5, 0),
        lambda f: where(f > 1, -2, 0) + where(-2 * f >= -2, 0, -3),
        lambda f: -2.5 - 2.5 * (f - 1) / abs(f - 1),
        lambda f: -2.5 - 2.5 * (f - 1) / sqrt((f - 1) ** 2),
        lambda f: -5 * maximum(f - 1, 0) / (f - 1),
        lambda f: clip(where(abs(f) > 1, -50, 0), -5, 5),
    ],
)
def test_sliding_however_the_jump_is_written(push):
    """It slides from t = 3 − √7 until the drive turns at t = 3."""
    nadir, _, last = solve(lambda t, x, p: 3 - t + push(x.f), horizon=4)
    assert (nadir, last) == close((1, 0.5))


def test_sliding_along_two_jumps_at_once():
    """The two relays must supply 1 and 0.5 between them, which `f` adds up."""

    def rhs(t, x, p):
        first, second = where(x.a > 0, 2, 0), where(x.b > 0, 3, 0)
        return [first + 10 * second, 1.25 - first - second / 2, 0.75 - second - first / 4]

    assert final(rhs, "f a b") == close(60)


def test_a_timer_on_the_surface_of_a_slide_follows_its_comparison():
    def rhs(t, x, p):
        strict, loose = trigger(x.y > 1, after=2), trigger(x.y >= 1, after=2)
        return [where(strict.on, 100, 0) + where(loose.on, 1, 0), where(x.y > 1, -1, 1)]

    assert final(rhs, "f y") == close(7)


def test_sliding_ends_when_the_drive_jumps():
    assert final(lambda t, x, p: where(t > 4, 3, 1) - where(x.f > 1, 2, 0)) == close(7)


def test_sliding_along_a_delayed_target():
    def rhs(t, x, p):
        return [where(x.f > delayed(x.y, 1), -2, 2), cos(t)]

    assert solve(rhs, "f y") == close([1, 1, math.sin(9)])


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (lambda z: exp(-z * z), math.sqrt(math.pi)),
        (lambda z: 2 ** (-z * z), math.sqrt(math.pi / math.log(2))),
        (lambda z: 1 / (1 + z**16), (math.pi / 8) / math.sin(math.pi / 16)),
        (lambda z: (tanh(9 * (z + 3)) - tanh(9 * (z - 3))) / 2, 6),
        (lambda z: 1 / (1 + exp(-9 * (z + 5))) - 1 / (1 + exp(-9 * (z - 5))), 10),
        (lambda z: maximum(1 - abs(z), 0), 1),
        (lambda z: lookup(z, [-1, 0, 1], [0, 1, 0]), 1),
    ],
)
def test_a_pulse_of_a_millisecond(shape, area):
    found = solve(lambda t, x, p: [shape((x.clock - 6.2345) / 1e-3), 1], "f clock")
    assert found[1:] == close([1, area * 1e-3], 1e-8)


def test_ripple():
    turn = 2 * math.pi * 20
    found = solve(lambda t, x, p: 0.1 + sin(turn * t) * t / 2, horizon=2)
    assert found[2] == close(0.2 - 1 / turn)
    times = np.linspace(1.95, 2, 200_001)
    assert found[1] == close(abs(0.1 + np.sin(turn * times) * times / 2).max())


def test_a_branch_with_no_value_beyond_its_event():
    assert final(lambda t, x, p: sqrt(maximum(4 - t, 0))) == close(16 / 3, 1e-8)


def test_an_exponential_that_overflows_is_no_divergence():
    def ramp(steepness):
        return final(lambda t, x, p: log(1 + exp(steepness * (t - 9))) / steepness)

    if np.finfo(np.longdouble).maxexp > 1024:
        assert ramp(5000) == close(0.5 + math.pi**2 / 6 / 5000**2)
    with pytest.raises(UnsolvedError, match="overflows"):
        ramp(1e5)


def test_a_stiff_model():
    found = final(lambda t, x, p: [x.y, 1e7 * (exp(-t) - x.y)], "f y")
    assert found == close((1 - math.exp(-10) - 1e-7) / (1 - 1e-7))


def test_all_six_criteria_with_a_window():
    limits = {"under_hz": 1, "over_hz": 1, "time_outside_s": 1, "band_hz": 0.75}
    found = solve(
        lambda t, x, p: where(t < math.pi, 1, 1.5) * cos(t),
        horizon=6,
        limits=limits | {"rocof_window_s": 0.4},
    )
    outside = math.pi - 2 * math.asin(0.75) + 2 * math.pi / 3
    rocof = 1.5 * math.sin(0.4) / 0.4
    assert found == close([1.5, rocof, -1.5 * math.sin(6), 1.5, 1, outside])


def test_only_the_models_direction_counts():
    assert solve(lambda t, x, p: 1, direction="fall").tolist() == close([0, 0, 0])


def test_each_contingency_has_its_own_equations():
    problem = problem_of(model_of(lambda t, x, p: 2 * exp(-t)))
    other = trace(model_of(lambda t, x, p: [x.y, -0.1], "f y"))
    problem = replace(problem, cases={"a": {}, "b": {}}, variants={"b": other})
    assert reference_criteria(problem, np.empty(0)) == close([5, 2, 5])


def test_a_large_linear_model():
    rng = np.random.default_rng(1)
    matrix, start = rng.normal(size=(120, 120)) / 11 - 1.2 * np.eye(120), rng.normal(size=120)
    states = " ".join(["f", *(f"s{k}" for k in range(119))])
    found = final(lambda t, x, p: matvec(matrix, x[:]), states, 3, initial=lambda p: list(start))
    assert found == close(abs(expm(3 * matrix) @ start)[0])


@pytest.mark.parametrize(
    ("rhs", "options"),
    [
        (lambda t, x, p: 1 + x.f**2, {}),
        (lambda t, x, p: 1 / (1 - x.f), {}),
        (lambda t, x, p: sqrt(3 - t), {}),
        (lambda t, x, p: cos(t), {"valid": lambda x, p: x.f < 0.999999}),
    ],
)
def test_a_model_that_runs_away_or_leaves_its_domain_has_no_criteria(rhs, options):
    assert np.isnan(solve(rhs, **options)).all()


def test_endless_chatter_is_unsolved_and_not_a_divergence(monkeypatch):
    monkeypatch.setattr(run, "MOST_EVENTS", 100)
    with pytest.raises(UnsolvedError, match="switches without end"):
        solve(
            lambda t, x, p: [x.y, where(x.f > 0, -1, 1) - 2 * x.y],
            "f y",
            100,
            initial=lambda p: [1, 0],
        )
