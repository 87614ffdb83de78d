"""What an engineer asks of a grid's dataset: where it is secure, which units and buses matter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from freqbound.api.frames import evaluate
from freqbound.arrays import Floats
from freqbound.config import combine
from freqbound.datasets.columns import gradient_column
from freqbound.errors import no_horizon_warnings
from freqbound.sampling.dispatch import Dispatch
from freqbound.sampling.trips import tripped_units
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve
from freqbound.study.binding import boundary_rows
from freqbound.study.simulated_points import plain_seconds

#: Each candidate bus adds a device to the simulation, and a row to the report.
_CANDIDATES = 24
#: A trial battery gives its whole rating at this share of `limits.nadir_hz`, so that it is fast
#: against whatever the limit is.
_FULL_AT = 0.5
#: Its rating in MW. It changes no result, and at zero its slope would be that of a corner.
_NEARLY_NOTHING = 1e-3
#: Processor seconds for the solve with batteries, and for the power flows behind a figure.
_SOLVE_S, _FLOWS_S = 8.0, 5.0
#: In plain simulations: a solve with gradients and batteries, and the power flows of one point.
_SOLVE_COST, _FLOWS_COST = 5.0, 0.1
_FEWEST_ROWS, _MOST_ROWS, _MOST_SHOWN = 8, 128, 3000


def with_inertia_and_loss(dispatch: Dispatch, rows: pd.DataFrame) -> pd.DataFrame:
    """Some whole seeds, with the kinetic energy that is online and the most that a trip loses."""
    problem = dispatch.problem
    count = np.clip(_FLOWS_S / (_FLOWS_COST * plain_seconds(problem)), 100, _MOST_SHOWN)
    rows = rows[rows["label"].notna()]
    rows = rows[rows["seed_id"].isin(rows["seed_id"][: int(count)])]
    points = rows[list(problem.sampled)].to_numpy(float).T
    state, loss = dispatch.state(points), np.zeros(len(rows))
    infeeds = np.column_stack([state.mw * state.on, loss])  # The last is for no unit at all.
    for units in tripped_units(problem, points):
        loss = np.maximum(loss, np.take_along_axis(infeeds, units.T, axis=1).sum(axis=1))

    def value(name: str, usual: float) -> Floats | float:
        return rows[name].to_numpy() if name in problem.sampled else problem.fixed.get(name, usual)

    energy = np.zeros(len(rows))
    for unit, on in zip(dispatch.model.grid.units, state.on.T, strict=True):
        if machine := unit.devices.get("machine"):
            seconds = value(machine.parameter("H"), machine.numbers.get("H", 0.0))
            energy += on * seconds * unit.generator.mva * value(f"inertia_scale_{unit.label}", 1)
    return rows.assign(kinetic_gws=energy * value("inertia_scale", 1) / 1e3, loss_mw=loss)


def candidate_buses(dispatch: Dispatch) -> list[int]:
    """The buses with the most load or the largest units, taken from each zone in turn."""
    case = dispatch.model.grid.case
    zones = {bus.number: (bus.area, bus.zone) for bus in case.buses if not bus.internal}
    sizes = [(x.bus, "load", abs((x.power + x.current + x.impedance).real)) for x in case.loads]
    sizes += [(g.bus, "unit", g.mw) for g in case.generators if g.in_service]
    table = pd.DataFrame(
        [size for size in sizes if size[0] in zones], columns=["bus", "kind", "mw"]
    )
    table = table.groupby(["bus", "kind"], as_index=False).sum()
    groups = table.groupby([table["bus"].map(zones), "kind"])
    table["turn"] = groups["mw"].rank(method="first", ascending=False)
    ordered = table.sort_values(["turn", "mw"], ascending=[True, False], kind="stable")
    return list(dict.fromkeys(ordered["bus"].tolist()))[:_CANDIDATES]


def full_response_hz(problem: Problem) -> float:
    """The deviation at which a trial battery gives its whole rating."""
    limits = problem.config.limits
    return _FULL_AT * (limits.nadir_hz or limits.under_hz or 1.0)


def _with_batteries(problem: Problem, buses: list[int]) -> Problem:
    full_hz = full_response_hz(problem)
    battery = {"block": "battery", "frequency": "bus", "deadband_hz": 0, "full_hz": full_hz}
    resources = {f"trial_{bus}": battery | {"bus": bus} for bus in buses}
    ranges = {f"{name}_rating": {"low": 0, "high": 1} for name in resources}
    model = {"grid": {"resources": resources}, "parameters": ranges}
    solver = {"verify": False, "differentiation": "reverse"}
    return resolve(combine(problem.config, {"model": model, "solver": solver}))


def _near_the_boundary(problem: Problem, rows: pd.DataFrame) -> pd.DataFrame:
    """Boundary rows, or else the seeds that are nearest to a limit."""
    count = int(
        np.clip(_SOLVE_S / (_SOLVE_COST * plain_seconds(problem)), _FEWEST_ROWS, _MOST_ROWS)
    )
    arrived = boundary_rows(rows).sort_values("seed_id")
    if arrived.empty:
        arrived = rows[rows["status"] == "ok"].sort_values("margin", key=abs)
    return arrived[: count // _FEWEST_ROWS * _FEWEST_ROWS]


@dataclass(frozen=True)
class GridFindings:
    """Slopes are those of the margin, and means over `rows` rows at the boundary.

    `units` has a row for each unit with a sampled `mw_` or `on_`, the one that matters most first:

    - `online`, `mw`: the share of seeds in which it runs, and its mean output there;
    - `moved_mw`, `switched`: how far searches move its infeed, and how often they start or stop it;
    - `by_mw`: the slope by its output where it runs, with the other units making room;
    - `by_on`: the slope by its commitment, at the output that it has or would start at.

    `buses` has a row for each candidate bus, the best first, with the slopes of the margin and of
    each criterion by the rating of a battery there.
    """

    units: pd.DataFrame
    buses: pd.DataFrame


def _units(dispatch: Dispatch, rows: pd.DataFrame, slopes: pd.DataFrame) -> pd.DataFrame:
    names = list(dispatch.problem.sampled)
    seeds = rows[(rows["role"] == "seed") & rows["label"].notna()].set_index("seed_id")
    ends = boundary_rows(rows)

    def orders(table: pd.DataFrame) -> list[pd.DataFrame]:
        found = dispatch.orders(table[names].to_numpy(float).T)
        return [pd.DataFrame(each, columns=dispatch.labels) for each in found]

    (mw, on), (mw_end, on_end) = orders(seeds), orders(ends)
    mw_start, on_start = orders(seeds.loc[ends["seed_id"]])
    by_mw, by_on = (
        slopes.reindex(columns=[f"{kind}_{label}" for label in dispatch.labels])
        .set_axis(dispatch.labels, axis=1)
        .reset_index(drop=True)
        for kind in ("mw", "on")
    )
    running = orders(rows.loc[slopes.index])[1] > 0
    table = pd.DataFrame(
        {
            "online": on.mean(),
            "mw": mw[on > 0].mean(),
            "moved_mw": (mw_end * on_end - mw_start * on_start).abs().mean() * ~dispatch.free,
            "switched": (on_end != on_start).mean(),
            "by_mw": by_mw[running].mean(),
            "by_on": by_on.mean(),
        }
    )
    # A slope counts for as much as its parameter varies among the seeds.
    effects = by_mw.abs().mean() * mw[on > 0].std(), by_on.abs().mean() * on.std()
    table["effect"] = np.hypot(*(effect.fillna(0) for effect in effects))
    table = table[(dispatch.mw_rows >= 0) | (dispatch.on_rows >= 0)]
    return table.sort_values("effect", ascending=False, kind="stable").reset_index(names="unit")


def grid_findings(dispatch: Dispatch, rows: pd.DataFrame) -> GridFindings:
    """All the slopes at one row come from one reverse solve, with a trial battery at each bus."""
    problem, buses = dispatch.problem, candidate_buses(dispatch)
    trial, chosen = _with_batteries(problem, buses), _near_the_boundary(problem, rows)
    ratings = [f"trial_{bus}_rating" for bus in buses]
    points = chosen[list(problem.sampled)].assign(**dict.fromkeys(ratings, _NEARLY_NOTHING))
    with no_horizon_warnings():
        solved = evaluate(points, trial.config, threads=1)
    solved, names = solved[solved["margin"].notna()], list(trial.sampled)
    by_criterion = {
        criterion: solved[[gradient_column(criterion, n) for n in names]].set_axis(names, axis=1)
        for criterion in problem.criterion_names
    }
    limits = dict(zip(problem.criterion_names, problem.limits, strict=True))
    slopes = pd.concat([x[solved["binding"] == c] / limits[c] for c, x in by_criterion.items()])
    grid = dispatch.model.grid
    places = [grid.case.buses[grid.places[bus]] for bus in buses]
    table = pd.DataFrame(
        {"bus": buses, "name": [bus.name.strip() for bus in places], "rows": len(slopes)}
        | {"margin": slopes[ratings].mean().to_numpy()}
        | {criterion: each[ratings].mean().to_numpy() for criterion, each in by_criterion.items()}
    )
    table = table.dropna(subset="margin").sort_values("margin", kind="stable", ignore_index=True)
    return GridFindings(_units(dispatch, rows, slopes), table)
