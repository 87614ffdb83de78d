"""Small PyPSA networks whose schedules are written down, and not optimised."""

import pandas as pd
import pypsa

import freqbound
from freqbound.simulation.resolve import fleet_problem

#: R, T1, T2 and T3
GOVERNORS = {"steam": (0.05, 0.3, 2.4, 8), "cc": (0.05, 0.5, 6, 10), "ct": (0.04, 0.4, 0, 1)}
CARRIERS = {
    name: dict(zip(("R", "T1", "T2", "T3"), row, strict=True), block="TGOV1", deadband_hz=0.036)
    for name, row in GOVERNORS.items()
} | {"nuclear": {"H": 5}, "wind": {"trips": False}}
UNITS = pd.DataFrame(
    [
        ("atom", "nuclear", 200, 0.9, float("nan"), 5),
        ("coal 1", "steam", 600, 0.2, 4.0, 20),
        ("coal 2", "steam", 500, 0.2, 3.5, 22),
        ("combined", "cc", 700, 0.2, 6.0, 30),
        ("peaker", "ct", 300, 0.1, 5.0, 80),
    ],
    columns=["name", "carrier", "p_nom", "p_min_pu", "H", "marginal_cost"],
).set_index("name")
#: By hour. The first has a full unit, and the last a unit that is off.
OUTPUTS = pd.DataFrame(
    [[200, 150, 500, 200, 40], [190, 200, 180, 240, 280], [180, 130, 150, 160, 0]],
    columns=UNITS.index,
    dtype=float,
)
WIND_MW = 900.0


def thermal():
    n = pypsa.Network()
    n.set_snapshots(OUTPUTS.index)
    n.add("Bus", ["north", "south"])
    n.add("Line", "tie", bus0="north", bus1="south", x=0.1, s_nom=1e4)
    n.add("Load", "town", bus="south", p_set=OUTPUTS.sum(axis=1) + WIND_MW)
    n.add("Generator", UNITS.index, bus="north", committable=UNITS.carrier != "nuclear", **UNITS)
    n.add("Generator", "wind", bus="south", carrier="wind", p_nom=WIND_MW)
    n.generators_t.p = OUTPUTS.assign(wind=WIND_MW)
    n.generators_t.status = (OUTPUTS > 0).astype(float).drop(columns="atom")
    return n


def config(carriers=CARRIERS, trip="all", horizon_s=30, nominal_hz=60, **fleet):
    fleet = {"carriers": carriers, "load_damping": 1} | fleet
    return {
        "model": {"nominal_hz": nominal_hz, "fleet": fleet},
        "contingencies": {"loss": {"trip": trip}},
        "limits": {"steady_state_hz": None},
        "solver": {"horizon_s": horizon_s},
    }


def bare(loss=100.0, load=5000.0, energy=5000.0):
    """One hour at one bus, with inertia that stays and an `infeed` that has none."""
    n = pypsa.Network()
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=load)
    put(n, "Generator", "rotor", 1.0, bus="a", carrier="rotor", p_nom=energy)
    put(n, "Generator", "infeed", loss, bus="a", carrier="plain", p_nom=1000, p_min_pu=-1)
    return n


BARE = {"rotor": {"H": 1, "trips": False}, "plain": {}}


def put(n, component, name, mw, results=None, **attributes):
    """Add a unit, with its output and its other results."""
    n.add(component, name, **attributes)
    for key, value in ({"p0" if component == "Link" else "p": mw} | (results or {})).items():
        n.components[component].dynamic[key][name] = value


def simulated(n, settings, gradients=False, **changed):
    """The table of `evaluate` for each snapshot, with some parameters changed."""
    problem = fleet_problem(n, settings)
    points = problem.tables.points(n).assign(**changed)
    return freqbound.evaluate(points, problem, gradients)
