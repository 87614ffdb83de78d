"""The blocks against loops that are written out by hand, and how they join a model."""

import numpy as np
import pytest
from support import ROOT, block_systems
from support.inline_models import model_of, problem_of

import freqbound
from freqbound import ModelError, Parameter, blocks
from freqbound.models.tracing import trace
from freqbound.simulation.reference import reference_criteria

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
RANGES = {"H": (3, 7), "loss": (0.02, 0.1)}
#: A loss that leaves the limits alone, and one that meets them.
POINTS = np.array([[6, 0.02], [4, 0.085]])


def loop(power, fixed=None):
    def rhs(t, x, p):
        return 50 * (power(x.f, p) - p.loss - x.f / 50) / (2 * p.H)

    model = model_of(rhs, defaults={"H": 5, "loss": 0.05})
    return problem_of(model, fixed, RANGES, block_systems.HORIZON)


def loop_of(name):
    def power(f, p):
        beside = 0 if name.isupper() else blocks.lag(-10 * f / 50, 4)
        return blocks.LIBRARY[name](f, **block_systems.ARGUMENTS[name]) + beside

    return loop(power)


def criteria(power, fixed=None, point=POINTS[1]):
    return reference_criteria(loop(power, fixed), point)


@pytest.mark.parametrize("name", blocks.LIBRARY)
def test_each_block_is_its_written_out_loop(name):
    problem, by_hand = loop_of(name), getattr(block_systems, name.lower())
    for point in POINTS:
        found = reference_criteria(problem, point)[[0, 2]]
        np.testing.assert_allclose(found, by_hand(*point)[0], rtol=2e-6)


@pytest.mark.parametrize(
    ("name", "limit", "wide"),
    [
        ("TGOV1", "VMAX", 9),
        ("IEEEG1", "PMAX", 9),
        ("IEEEG1", "UO", 9),
        ("IEEEG1", "UC", -9),
        ("IEESGO", "PMAX", 9),
        ("GGOV1", "Vmax", 9),
        ("GGOV1", "Ldref", 9),
        ("GGOV1", "Ropen", 9),
        ("GGOV1", "maxerr", 9),
        ("HYGOV", "GMAX", 9),
        ("HYGOV", "VELM", 9),
        ("IEEEG2", "PMAX", 9),
        ("IEEEG3", "PMAX", 9),
        ("IEEEG3", "UO", 9),
        ("PIDGOV", "Gmax", 9),
        ("PIDGOV", "Velmax", 9),
        ("DEGOV1", "TMAX", 9),
        ("GAST", "VMAX", 9),
        ("GAST", "AT", 9),
        ("battery", "energy", 99),
        ("wind_inertia", "min_speed", 0.1),
        ("wind_inertia", "recovery", 9),
    ],
)
def test_those_loops_reach_their_limits(name, limit, wide, monkeypatch):
    limited = reference_criteria(loop_of(name), POINTS[1])
    monkeypatch.setitem(block_systems.ARGUMENTS[name], limit, wide)
    assert abs(reference_criteria(loop_of(name), POINTS[1]) / limited - 1).max() > 2e-5


@pytest.mark.parametrize(
    ("name", "zeros"),
    [
        ("TGOV1", "T1"),
        ("TGOV1", "T2 T3"),
        ("IEEEG1", "T1 T4 T5 T6"),
        ("IEESGO", "T1 T4 T5 T6"),
        ("GGOV1", "Tb Tfload Tpelec"),
        ("HYGOV", "Tg Tw"),
        ("GAST", "T1"),
        ("GAST", "T2 T3"),
        ("GAST", "T1 T2 T3"),
        ("battery", "T"),
        ("fast_frequency_response", "ramp release"),
    ],
)
def test_a_time_constant_of_zero_is_the_limit_of_short_ones(name, zeros):
    block, keys = blocks.LIBRARY[name], zeros.split()
    tight = {"TGOV1": {"VMAX": 0.89}, "GAST": {"AT": 0.88}}.get(name, {})

    def with_numbers(value):
        return criteria(lambda f, p: block(f, **tight, **dict.fromkeys(keys, value)))[[0, 2]]

    as_parameters = criteria(lambda f, p: block(f, name="b", **tight), {f"b_{k}": 0 for k in keys})
    np.testing.assert_allclose(with_numbers(0), with_numbers(1e-5), rtol=2e-4)
    np.testing.assert_allclose(with_numbers(0), as_parameters[[0, 2]], rtol=1e-9)


@pytest.mark.parametrize("name", [name for name in blocks.LIBRARY if name.isupper()])
def test_a_governor_settles_on_its_setpoint_and_ignores_its_deadband(name):
    def rhs(t, x, p):
        power = blocks.LIBRARY[name](-0.02, deadband_hz=0.03, setpoint=0.05, P0=0.5, **still)
        return power - x.f

    still = {"HYGOV": {"Dturb": 0}, "DEGOV1": {"feedback": 1}}.get(name, {})
    problem = problem_of(model_of(rhs), horizon=900)
    assert reference_criteria(problem, np.empty(0))[2] == pytest.approx(0.05, rel=1e-6)


def test_a_battery_sees_late_and_stops_when_full():
    def rhs(t, x, p):
        return blocks.battery(t / 10, rating=2, deadband_hz=0.1, delay=0.5, T=0, room=p.room)

    model = model_of(rhs, defaults={"room": 99})
    absorbed = [
        reference_criteria(problem_of(model, {"room": room}), np.empty(0))[2] for room in (99, 5)
    ]
    assert absorbed == pytest.approx([2 * (4 / 2 + 4.5), 5])


def traced(power, **options):
    return trace(model_of(lambda t, x, p: power(x.f, p), **options)).model


def test_a_block_brings_its_states_and_the_parameters_that_are_left_out():
    def power(f, p):
        given = dict(R=p.droop, T1=0, VMAX=1, VMIN=0, T2=Parameter(3, "s"), Dt=0, P0=0.5)
        return blocks.TGOV1(f, name="steam", **given) + blocks.GAST(f) + blocks.GAST(f)

    model = traced(power, defaults={"droop": 0.05, "steam_rating": 7})
    assert model.states[:4] == ["f", "steam_reheater", "gast_valve", "gast_fuel"]
    defaults = {name: parameter.default for name, parameter in model.parameters.items()}
    steam = {name: value for name, value in defaults.items() if name.startswith("steam")}
    assert steam == {"steam_rating": 7, "steam_T2": 3, "steam_T3": 7}
    assert defaults["gast_KT"] == defaults["gast_2_KT"] == 2


def test_an_idle_argument_is_no_parameter():
    model = traced(lambda f, p: blocks.battery(f, table=[(-1, 1), (1, -1)], inertia=0))
    assert {name.removeprefix("battery_") for name in model.parameters} == {
        *("rating", "energy", "room", "delay", "T")
    }


def test_what_is_asked_of_an_idle_argument_is_asked_of_its_default():
    """With no lag the lead is idle, and must be zero. IEEEG1's is, and TGOV1's is not."""
    problem = problem_of(model_of(lambda t, x, p: blocks.IEEEG1(x.f, T1=0) - 1))
    assert "ieeeg1_T2" not in problem.fixed
    assert problem.feasible(np.empty((0, 1))).all()
    with pytest.raises(ModelError, match="has a lead and no lag"):
        traced(lambda f, p: blocks.TGOV1(f, T3=0))


def test_a_users_own_block_and_the_other_functions_reading_its_state():
    @blocks.block
    def reset(f, *, gain=Parameter(2.0)):  # noqa: B008
        return blocks.State("total", initial=gain).moves(gain, within=(0, 9))

    def frequency(x, p):
        (_,) = x
        return x.agc_total * p.agc_gain

    model = model_of(lambda t, x, p: reset(x.f, name="agc"), frequency=frequency)
    assert reference_criteria(problem_of(model), np.empty(0)) == pytest.approx([18, 4, 18])


def test_parameters_that_a_block_cannot_take_are_infeasible():
    problem = problem_of(model_of(lambda t, x, p: blocks.TGOV1(x.f)), sampled={"tgov1_P0": (0, 2)})
    assert problem.feasible(np.array([[0.5, 1.0, 1.1]])).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("power", "message"),
    [
        (lambda f, p: blocks.TGOV1(f, Vmax=1), "no argument 'Vmax'. Did you mean 'VMAX'"),
        (lambda f, p: blocks.TGOV1(R=1), "Give its input first"),
        (lambda f, p: blocks.TGOV1(f, R="5%"), "R is '5%'. Give a number"),
        (lambda f, p: blocks.TGOV1(f, R=0), "tgov1: R must be above zero"),
        (lambda f, p: blocks.TGOV1(f, T1=-1), "time constant of valve must be zero or more"),
        (lambda f, p: blocks.TGOV1(f, P0=2, VMAX=1), "outside VMIN to VMAX"),
        (lambda f, p: blocks.TGOV1(f, T2=1, T3=0), "has a lead and no lag"),
        (lambda f, p: blocks.GAST(f, name="a") + blocks.HYGOV(f, name="a"), "two blocks are named"),
        (lambda f, p: blocks.GAST(f, name="unit 1"), "Give a Python name"),
        (lambda f, p: blocks.load_shedding(f, threshold=[1, 2], load=[1]), "given 1 and 2 stages"),
        (lambda f, p: blocks.battery(f, table=[1, 2]), "table must list pairs"),
        (lambda f, p: blocks.State("lost").value, "lost has no derivative"),
    ],
)
def test_a_mistake_is_reported_at_the_users_line(power, message):
    with pytest.raises(ModelError, match=message) as error:
        traced(power)
    assert "Traceback" not in str(error.value) and "freqbound/blocks" not in str(error.value)


def test_a_block_works_only_inside_rhs():
    with pytest.raises(ModelError, match="only inside a model's rhs"):
        blocks.TGOV1(0.1)


def test_the_manual_gives_every_default():
    page = (ROOT / "docs/blocks.md").read_text("utf-8")
    for name, block in blocks.LIBRARY.items():
        section = page.partition(f"### {name}\n")[2].partition("\n#")[0]
        shared = page.partition("## Governors\n")[2].partition("\n#")[0] if name.isupper() else ""
        for key, entry in block.defaults.items():
            if isinstance(entry, Parameter):
                row = f"| `{key}` | {entry.default:,.10g} | {entry.unit} | {entry.description} |"
                assert row in section + shared


def test_the_gradient_for_a_time_constant_of_exactly_zero_is_null():
    model = model_of(lambda t, x, p: blocks.lag(1 - x.f, p.T), defaults={"T": 1})
    rows = freqbound.evaluate({"T": [0, 1e-3]}, problem_of(model, sampled={"T": (0, 1)}, horizon=2))
    assert rows["nadir_hz"].tolist() == pytest.approx([1 - np.exp(-2)] * 2, rel=1e-3)
    assert np.isnan(rows["d_nadir_hz_d_T"][0]) and (rows["status"] == "ok").all()
    assert rows["d_nadir_hz_d_T"][1] == pytest.approx(np.exp(-2), rel=1e-2)
