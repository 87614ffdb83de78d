"""What a step could pass over or damp: growing modes, flat-topped dips and singular slopes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import CRITERIA, scipy_criteria
from support.closed_forms import FINAL, NADIR, POINTS, ROCOF, assert_closed_forms, problem, slow_but
from support.inline_models import model_of, problem_of

import freqbound
from freqbound import clip, cos, exp, maximum, minimum, sqrt, trigger, where
from freqbound.compiler.builder import Builder
from freqbound.compiler.llvm.kernel import Kernel
from freqbound.compiler.statements import Program
from freqbound.simulation.reference import UnsolvedError, reference_criteria
from freqbound.simulation.resolve import resolve
from freqbound.symbolic import graph
from freqbound.symbolic.function import Function
from freqbound.symbolic.intervals import Interval, enclose

pytestmark = pytest.mark.filterwarnings(
    "ignore::freqbound.RowWarning", "ignore::freqbound.HorizonWarning"
)


def two_machines(damping, loss, lag):
    """The rates of two speeds, the tie's flow, a governor, a meter and 1. They swing at 2 Hz."""
    swing = np.array([damping, -damping, 1, 0, 0, 0])
    return np.array(
        [
            (np.array([-0.02, 0, 0, 1, 0, -loss]) - swing) * 25 / 4.3,
            (np.array([0, -0.02, 0, 0, 0, 0]) + swing) * 25 / 4,
            [4 * np.pi, -4 * np.pi, 0, 0, 0, 0],
            [0, 0, 0, -1, -0.4, 0],
            [1 / lag, 0, 0, 0, -1 / lag, 0],
            [0] * 6,
        ]
    )


def test_an_oscillation_that_grows_from_below_the_tolerance():
    # A stabiliser trips at 20 s. The shortest lag takes Rodas, and the others take Taylor steps.
    def rhs(t, x, p):
        before, after = (two_machines(d, 0.09, 1.0) for d in (0.6, 0.0))
        rates = [
            where(t > 20, *(sum(a * b for a, b in zip(row, [*x, 1], strict=True)) for row in rows))
            for rows in zip(after[:5], before[:5], strict=True)
        ]
        push = where(t > 20, p.a * (x.f - x.g) * 25, 0)
        return [rates[0] + push / 4.3, rates[1] - push / 4, *rates[2:4], rates[4] / p.b]

    model = model_of(rhs, "f g tie m meter", {"a": 1, "b": 1})
    config = problem_of(model, sampled={"a": (0.02, 0.12), "b": (0.005, 0.2)}, horizon=60)
    points = pd.DataFrame(
        {"a": [0.02, 0.06, 0.095, 0.12] * 3, "b": np.repeat([0.01, 0.07, 0.2], 4)}
    )
    table, nadirs = freqbound.evaluate(points, config), []
    for a, lag in points.to_numpy():
        state, path = np.eye(6)[5], []
        for damping, seconds in ((0.6, 20), (-a, 40)):
            step = expm(two_machines(damping, 0.09, lag) / 1000)
            path += [(state := step @ state)[0] for _ in range(1000 * seconds)]
        nadirs.append((abs(np.array(path)).max(), abs(path[-1])))
    nadir, final = np.transpose(nadirs)
    assert (nadir[3::4] > 100).all() and (table["label"][3::4] == 1).all()
    np.testing.assert_allclose(table[NADIR], nadir, rtol=1e-3)
    ok = table["status"] == "ok"
    assert ok[points["a"] < 0.07].all() and ok[2] and nadir[2] > 5
    # At 0.12 the swing reaches kilohertz, where rounding alone can break the promise.
    assert not ok[table[ROCOF] > 1e4].any() and table[ROCOF].max() > 1e4
    np.testing.assert_allclose(table[FINAL][ok], final[ok], rtol=0, atol=2e-5)
    # SciPy's own error grows too. It must be right or say that it cannot tell.
    np.testing.assert_allclose(scipy_criteria(points[1:2], config)[0, 2], final[1], atol=1e-7)
    with pytest.raises(UnsolvedError, match="a swing grows"):
        reference_criteria(resolve(config), np.array([0.12, 0.2]))


@pytest.mark.parametrize("size", [2, 9])
def test_a_growing_mode_is_found_with_its_speed(size):
    rng, tau = np.random.default_rng(size), 60 * 2.0**-17
    matrices, speeds = [], []
    for growth, turning in ((0.2, 12), (-0.01, 12), (0, 300), (3, 300), (0.5, 0), (-5, 0)):
        modes = np.diag(-(10 ** rng.uniform(-1, 5, size)))
        modes[:2, :2] = [[growth, turning], [-turning, growth]]
        # States in very different units.
        basis = (np.eye(size) + 0.2 * rng.normal(size=modes.shape)) * 10 ** rng.uniform(
            -3, 3, (size, 1)
        )
        matrices.append((basis @ modes @ np.linalg.inv(basis)).ravel() * tau / 2)
        speeds.append(np.hypot(growth, turning) * (growth > 0))
    inputs, b = [graph.var(f"entry {n}") for n in range(size * size)], Builder()
    found = graph.apply("growing_mode", graph.apply("pack", *inputs))
    program = Program(inputs, [], b.body, [b.let(found)])
    entries = np.transpose(matrices)
    compiled = Kernel(f"growth in {size}", lambda: program, 0)(entries, np.zeros(0), 1)[0][0]
    np.testing.assert_allclose(compiled, Function(inputs, [found])(*entries)[0], rtol=1e-5)
    assert (compiled * 2 / tau >= 0.9 * np.array(speeds)).all()
    assert (compiled * 2 / tau <= 5 * np.array(speeds)).all()


#: Each dip is zero beyond ±1, with its area. u moves by 1 in 20 ms.
DIPS = {
    "a flat top": (lambda u: maximum(0, 1 - u**8), 16 / 9),
    "a power that is not whole": (lambda u: maximum(0, 1 - (u * u) ** 3.25), 13 / 7.5),
    "a product": (lambda u: maximum(0, (1 - u * u) * (1 + u**4)), 152 / 105),
    "a jump": (lambda u: where(exp(-(u**4)) > np.exp(-1), 1, 0), 2),
    "a crest": (lambda u: where(cos(u / 999) ** 9 > np.cos(1 / 999) ** 9, 1, 0), 2),
    "a relay": (lambda u: where(trigger(u**6 < 1, reset=u > 1).on, 1, 0), 2),
}


@pytest.mark.parametrize("case", slow_but(DIPS, "a flat top", "a jump"))
def test_a_dip_is_not_stepped_over(case):
    dip, area = DIPS[case]
    config = problem(lambda t, x, p: [-0.9 * p.b * dip((t - 30 * p.a) / 0.02)], horizon=60)
    assert_closed_forms(freqbound.evaluate(POINTS, config), {FINAL: f"b * {0.018 * area}"})
    true = POINTS["b"][0] * 0.018 * area
    assert scipy_criteria(POINTS[:1], config)[0, 2] == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize("solver", [{}, {"method": "rk4", "dt": 0.01, "verify": False}])
def test_nor_is_a_dip_in_a_state(solver):
    def rhs(t, x, p):
        return [-p.b * maximum(0, 1 - ((x.y - 30 * p.a) / 0.5) ** 8), 1]

    table = freqbound.evaluate(POINTS, problem(rhs, "f y", horizon=60, **solver))
    assert_closed_forms(table, {FINAL: "8*b/9", ROCOF: "b"}, rtol=1e-4)


def test_nor_is_one_with_rounded_corners():
    def dip(u):
        return (1 - u**2 + sqrt((1 - u**2) ** 2 + 1e-12)) / 2

    config = problem(lambda t, x, p: [-0.9 * p.b * dip((t - 3 * p.a) / 0.05)])
    table = freqbound.evaluate(POINTS, config)
    np.testing.assert_allclose(table[ROCOF], 0.9 * POINTS["b"], rtol=1e-5)
    assert scipy_criteria(POINTS[:1], config)[0, 1] == pytest.approx(0.9 * POINTS["b"][0])


@given(st.lists(st.floats(-4, 4), min_size=4, max_size=4))
def test_intervals_hold_every_value(ends):
    x, y, *limits = (graph.var(name) for name in "xyabcd")
    functions = [
        graph.apply(op, x * y - y) for op in ("sin", "cos", "exp", "tanh", "arctan", "abs")
    ]
    functions += [graph.apply(op, 0.1 + x * x) for op in ("sqrt", "log")]
    functions += [graph.apply("pow", x, 21), graph.apply("pow", x, -20), graph.apply("pow", 2, y)]
    functions += [x / (y + 0.123), graph.where((x > y) & ~(y >= 1), x, -y)]
    found = enclose(functions, {x: Interval(*limits[:2]), y: Interval(*limits[2:])})
    ends = [*sorted(ends[:2]), *sorted(ends[2:])]
    grid = np.meshgrid(np.linspace(*ends[:2], 31), np.linspace(*ends[2:], 31))
    for function, values in zip(functions, Function([x, y], functions)(*grid), strict=True):
        low, high = Function(limits, found[function])(*ends)
        values = values[abs(values) < 1e100]
        slack = 1e-12 * (1 + abs(values))
        assert (low <= values + slack).all() and (values - slack <= high).all()


def s_curve(u):
    u = clip(u, 0, 1)
    return u**3 * (10 - 15 * u + 6 * u * u)


#: Each pulse has a hard point. The S-curve's peak there is next to its corner, which is an event.
PULSES = {
    "capped": (
        lambda s: 0.3 * minimum(1, 2 / (1 + (s / 0.2) ** 2)),
        [5.792053, 0.084508, 50.79342],
    ),
    "S-curve": (
        lambda s: 0.1 * (s_curve(s / 0.5) - s_curve((s - 1) / 0.5)),
        [3.9300294087613, 0.0676058248050, 45.146776110009],
    ),
}


@pytest.mark.parametrize("window", [0.02, 0.1, 0.5])
@pytest.mark.parametrize("case", slow_but(PULSES, "S-curve"))
def test_a_windowed_rocof_does_not_change_with_the_time_of_its_pulse(case, window):
    shape, hard = PULSES[case]

    def rhs(t, x, p):
        pulse = shape(t - p.when)
        return [(x.m - p.loss - pulse - 0.02 * x.f) * 25 / p.H, -0.4 * x.f - x.m]

    ranges = {"H": (3, 6), "loss": (0.06, 0.14), "when": (28, 52)}
    model = model_of(rhs, "f m", dict.fromkeys(ranges, 1))
    config = problem_of(model, sampled=ranges, horizon=70, limits={"rocof_window_s": window})
    low, high = np.transpose([*ranges.values()])
    points = [hard, *np.random.default_rng(0).uniform(low, high, (2999, 3))]
    table = freqbound.evaluate(pd.DataFrame(points, columns=[*ranges]), config)
    slopes = table.filter(like="d_rocof").to_numpy() * (high - low)
    assert set(table["status"]) == {"ok"}
    assert (abs(slopes[:, 2]) < 0.005 * np.linalg.norm(slopes, axis=1)).all()


def test_a_root_that_starts_from_zero_keeps_its_gradients():
    # y = −t passes −a, and the root of the excess adds up to ⅔ (10 − a)^1.5.
    config = problem(lambda t, x, p: [-p.b * sqrt(maximum(-x.y - p.a, 0)), -1], "f y")
    points = freqbound.draw_points(200, config)
    assert_closed_forms(freqbound.evaluate(points, config), {FINAL: "2*b*(10 - a)**1.5/3"}, 1e-3)


@pytest.mark.slow
def test_so_does_one_in_a_loop():
    def rhs(t, x, p):
        support = 0.1 * sqrt(maximum(-x.f - 0.2 * p.a, 0))
        return [(x.m - 0.1 * p.b + support - 0.02 * x.f) * 6, -0.4 * x.f - x.m]

    config = problem(rhs, "f m")
    points = freqbound.draw_points(200, config)
    table = freqbound.evaluate(points, config)
    assert set(table["status"]) == {"ok"} and table.filter(regex="^d_").notna().all(axis=None)
    row, step = table["nadir_hz"].idxmax(), np.array([1e-4, -1e-4])
    up, down = (scipy_criteria(points.loc[[row]] + change, config) for change in (step, -step))
    found = table.filter(regex="^d_").to_numpy()[row].reshape(len(CRITERIA), 2) @ step
    np.testing.assert_allclose(found, (up - down)[0] / 2, rtol=2e-3, atol=1e-9)
