"""A day-ahead unit commitment with a learned frequency constraint. Its fleet and day are made up.

It is solved three ways: with no frequency constraint, with one learned from random rows, and with
one learned from as many rows of boundary data. It needs freqbound's `optimize` extra.
"""

import argparse
import sys
import time
from pathlib import Path

import pandas as pd

import freqbound
from freqbound.figures.commitment import plot_commitment

try:
    import pyomo.environ as pyo
    from pyomo.contrib.appsi.solvers import Highs
except ImportError:
    sys.exit('This example needs the `optimize` extra. In freqbound: pip install ".[optimize]"')

# Each kind has `units` alike. Power is in MW a unit, inertia in s, and times in hours. Prices are
# in € a MWh, € an hour online and € a start.
FLEET = pd.DataFrame(
    {
        "units": [14, 10, 10],
        "most": [200, 150, 60],
        "least": [80, 50, 15],
        "reserve": [20, 20, 15],
        "inertia": [6.0, 5.0, 4.0],
        "up_time": [4, 3, 1],
        "energy_price": [50, 70, 120],
        "online_price": [2000, 1800, 600],
        "start_price": [8000, 4000, 300],
    },
    index=["combined_cycle", "steam", "open_cycle"],
)
RESERVE_PRICE = 5
# fmt: off
DEMAND = [2450, 2300, 2200, 2150, 2150, 2250, 2600, 3050, 3350, 3450, 3450, 3400,
          3350, 3300, 3300, 3400, 3650, 3900, 3950, 3800, 3550, 3250, 2900, 2600]
WIND = [1300, 1350, 1400, 1400, 1350, 1250, 1100, 950, 850, 900, 1100, 1350,
        1500, 1500, 1350, 1050, 700, 450, 350, 350, 450, 650, 900, 1150]
# fmt: on
HOURS = range(len(DEMAND))
#: HiGHS stops within this share of the least cost.
OPTIONS = {"mip_rel_gap": 0.002}


def build(config):
    """The commitment, with only the usual rule that reserve covers the largest loss."""
    kinds, unit = list(FLEET.index), {name: FLEET[name].to_dict() for name in FLEET}
    m = pyo.ConcreteModel()
    m.online = pyo.Var(
        kinds, HOURS, within=pyo.Integers, bounds=lambda m, k, h: (0, unit["units"][k])
    )
    m.starts = pyo.Var(kinds, HOURS, within=pyo.NonNegativeReals)
    m.power = pyo.Var(kinds, HOURS, within=pyo.NonNegativeReals)
    m.reserve = pyo.Var(kinds, HOURS, within=pyo.NonNegativeReals)
    m.wind = pyo.Var(HOURS, bounds=lambda m, h: (0, WIND[h]))
    m.E = pyo.Expression(
        HOURS,
        rule=lambda m, h: sum(unit["inertia"][k] * unit["most"][k] * m.online[k, h] for k in kinds),
    )
    m.R = pyo.Expression(HOURS, rule=lambda m, h: sum(m.reserve[:, h]))

    m.rules = pyo.ConstraintList()
    for h in HOURS:
        m.rules.add(sum(m.power[:, h]) + m.wind[h] == DEMAND[h])
        m.rules.add(m.R[h] >= config.model.parameters["PL"])
        for k in kinds:
            online = m.online[k, h]
            m.rules.add(m.power[k, h] >= unit["least"][k] * online)
            m.rules.add(m.power[k, h] + m.reserve[k, h] <= unit["most"][k] * online)
            m.rules.add(m.reserve[k, h] <= unit["reserve"][k] * online)
            # The day repeats: the hour before the first is the last.
            m.rules.add(m.starts[k, h] >= online - m.online[k, HOURS[h - 1]])
            m.rules.add(online >= sum(m.starts[k, HOURS[h - i]] for i in range(unit["up_time"][k])))
    m.cost = pyo.Objective(
        expr=sum(
            unit["energy_price"][k] * m.power[k, h]
            + unit["online_price"][k] * m.online[k, h]
            + unit["start_price"][k] * m.starts[k, h]
            + RESERVE_PRICE * m.reserve[k, h]
            for k in kinds
            for h in HOURS
        )
    )
    return m


def operating_point(m, hour):
    return {"E": m.E[hour], "R": m.R[hour], "demand": DEMAND[hour]}


def solve_plain(config):
    """Returns a summary row, and the simulated hours at each stage."""
    m, solver = build(config), Highs()
    solver.highs_options = {"threads": 1, **OPTIONS}
    start = time.perf_counter()
    solver.solve(m)
    seconds = time.perf_counter() - start
    points = pd.DataFrame([operating_point(m, hour) for hour in HOURS]).map(pyo.value)
    hours = freqbound.evaluate(points, config)
    summary = {
        "cost_before": pyo.value(m.cost),
        "seconds_before": seconds,
        "unstable_before": hours["label"].sum(),
    }
    return summary, {"before": hours}


def solve_learned(config, rows):
    """The same with a constraint learned from `rows`, before and after the loop closes."""
    constraint = freqbound.learn_constraint(rows, config)
    m = build(config)
    freqbound.add_constraint(m, constraint, lambda hour: operating_point(m, hour), index=HOURS)
    found = freqbound.solve_stable(m, rounds=config.constraint.rounds, options=OPTIONS)
    first = found.rounds.dropna().iloc[0]
    summary = {
        "cost_before": first["objective"],
        "seconds_before": first["seconds"],
        "unstable_before": first["unstable"],
        "cost_after": found.objective,
        "seconds_after": found.rounds["seconds"].sum(),
        "unstable_after": found.points["label"].sum(),
        "rounds": len(found.rounds),
    }
    return summary, {"before": found.first, "after": found.points}


def compare(config, rows):
    """Returns a table with a row for each way, and one with a row for each way, stage and hour."""
    points = freqbound.draw_points(rows, config)
    # A seed brings a stable and an unstable boundary row, and counts as a row itself.
    boundary = freqbound.sample(points, config).head(rows)
    results = {
        "No constraint": solve_plain(config),
        "Random data": solve_learned(config, freqbound.evaluate(points, config)),
        "Boundary data": solve_learned(config, boundary),
    }
    summary = pd.DataFrame([row for row, _ in results.values()], pd.Index(results, name="way"))
    tables = {
        (way, stage): table.set_axis(HOURS)
        for way, (_, stages) in results.items()
        for stage, table in stages.items()
    }
    return summary, pd.concat(tables, names=["way", "stage", "hour"]).reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=300, help="training rows (default: 300)")
    parser.add_argument("--random-seed", type=int, help="replaces the config's random_seed")
    arguments = parser.parse_args()
    if arguments.rows < 3:
        parser.error(f"--rows {arguments.rows}: give 3 or more")
    seed = {} if arguments.random_seed is None else {"random_seed": arguments.random_seed}
    # `freqbound init unit_commitment` calls the config config.yaml.
    file = Path(__file__).with_suffix(".yaml")
    config = freqbound.load_config(file if file.exists() else file.with_name("config.yaml"), seed)

    print(f"Solving a made-up fleet's day three ways, learning from {arguments.rows} rows.")
    summary, hours = compare(config, arguments.rows)
    folder = Path("results", config.name)
    plot_commitment(summary, hours, config.limits.nadir_hz, folder / "commitment.png")
    summary.to_csv(folder / "commitment.csv")
    hours.to_csv(folder / "commitment_hours.csv", index=False)
    shown = summary.round({"cost_before": 0, "cost_after": 0}).round(1).T
    print(shown.to_string(na_rep="-", float_format="{:,.10g}".format))
    print(f"Costs are in €. `after` is once the loop has closed. Tables and figure: {folder}")


if __name__ == "__main__":
    try:
        main()
    except freqbound.FreqboundError as error:
        sys.exit(str(error))
