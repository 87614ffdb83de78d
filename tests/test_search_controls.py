"""The search on systems with relays, flat regions and six criteria."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import control_systems

import freqbound
from freqbound.simulation.resolve import resolve

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
OFF = {"nadir_hz": None, "rocof_hz_s": None, "steady_state_hz": None}


def trip_nadir(p):
    """The nadir of `rocof_trip`, by SciPy. A trip is found from the peak, so none is missed."""

    def rhs(t, x, loss):
        f, y, z = x
        return [
            50 * (y - loss - 600 * f) / (2 * p.energy),
            (-2500 * f - y) / 8,
            (f - z) / p.filter,
        ]

    def until(start, loss, turn):
        turn.terminal, turn.direction = True, 1
        settings = {"rtol": 1e-10, "atol": 1e-12, "dense_output": True, "events": turn}
        return solve_ivp(rhs, (0, 30), start, "DOP853", args=[loss], **settings)

    path = until([0, 0, 0], p.loss, lambda *a: rhs(*a)[0] - rhs(*a)[2])

    def beyond(t):
        return -rhs(t, path.sol(t), 0)[2] - p.setting

    trips = beyond(path.t[-1]) > 0
    start = path.sol(brentq(beyond, 0, path.t[-1]) if trips else 0)
    return -until(start, p.loss + trips * p.embedded, lambda *a: rhs(*a)[0]).y[0, -1]


def boundary_rows(config, count):
    table = freqbound.sample(freqbound.draw_points(count, config), config)
    return table[table["role"] == "boundary"].set_index("seed_id")


def test_the_checker_matches_the_table():
    table = control_systems.table("rocof_trip")
    found = [trip_nadir(row) for row in table.itertuples()]
    np.testing.assert_allclose(found, table["nadir_hz"], rtol=1e-7)


def test_seeds_get_true_pairs_at_a_rocof_relay():
    config = control_systems.config("rocof_trip", limits=OFF | {"nadir_hz": 0.6})
    rows = boundary_rows(config, 500)
    assert (rows["status"] == "ok").mean() > 0.99 and rows["cliff"].mean() > 0.2
    rows = rows[rows["status"] == "ok"].groupby("seed_id").filter(lambda pair: len(pair) == 2)
    assert (rows.groupby("seed_id")["label"].mean() == 0.5).all()
    spreads = {name: entry.spread for name, entry in resolve(config).sampled.items()}
    gaps = rows.loc[rows["cliff"], [*spreads]].groupby("seed_id").diff().dropna()
    assert np.linalg.norm(gaps / [*spreads.values()], axis=1).max() <= 1e-3

    rows = rows.head(50)
    margins = np.array([trip_nadir(row) for row in rows.itertuples()]) / 0.6 - 1
    assert ((margins > 0) == rows["label"]).all()
    assert abs(margins[~rows["cliff"]]).max() <= 1e-3


def test_a_cliff_is_placed_more_finely_than_the_solvers_tolerance():
    limits, sampling = OFF | {"nadir_hz": 0.6}, {"margin": 1e-6}
    rows = boundary_rows(
        control_systems.config("rocof_trip", limits=limits, sampling=sampling), 500
    )
    assert (rows["status"] == "ok").all() and rows["cliff"].mean() > 0.2
    rows = rows[rows["cliff"]].head(20)
    assert [trip_nadir(row) > 0.6 for row in rows.itertuples()] == rows["label"].tolist()


@pytest.mark.parametrize("method", ["newton", "paper"])
def test_any_of_six_criteria_can_bind(method):
    limits = OFF | {"under_hz": 0.6, "over_hz": 0.3, "time_outside_s": 2}
    config = control_systems.config("grid_code", limits=limits, sampling={"method": method})
    rows = boundary_rows(config, 300)
    ok = rows[rows["status"] == "ok"]
    assert len(ok) > {"newton": 0.99, "paper": 0.8}[method] * len(rows)
    assert set(ok["binding"]) == {"under_hz", "over_hz", "time_outside_s"}


def test_the_search_leaves_the_band_where_the_time_outside_is_flat():
    limits = OFF | {"under_hz": None, "over_hz": None, "time_outside_s": 1}
    rows = boundary_rows(control_systems.config("grid_code", limits=limits), 300)
    assert (rows["status"] == "ok").all() and not rows["cliff"].any()
    assert (rows["time_outside_s"] - 1).abs().max() <= 1e-3
