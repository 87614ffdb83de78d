"""What a fleet reads of a network and a config, what it refuses, and its random dispatches."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import yaml
from support.fleets import BARE, CARRIERS, UNITS, WIND_MW, bare, config, put, simulated, thermal
from support.made_grids import write_case

import freqbound
from freqbound.errors import ConfigError, DataError, FreqboundError
from freqbound.grids.unit_table import areas_of, trips_of, units_of
from freqbound.simulation.resolve import fleet_problem, resolve

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.errors.RowWarning", "ignore:::pypsa")


@pytest.fixture(scope="module")
def network():
    return thermal()


@pytest.fixture(scope="module")
def file(network, tmp_path_factory):
    network.export_to_netcdf(path := tmp_path_factory.mktemp("fleet") / "day.nc")
    return path


def steam(**changed):
    return config(CARRIERS | {"steam": CARRIERS["steam"] | changed})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            config({"stem" if k == "steam" else k: v for k, v in CARRIERS.items()}),
            r"lacks 'steam' \(of Generator 'coal 1'\).* It has 'stem'",
        ),
        (steam(block="TGOV"), r"carriers.steam.block = 'TGOV'.*Did you mean 'TGOV1'"),
        (steam(T4=1), r"carriers.steam.T4: TGOV1 has no such argument"),
        (steam(P0=1), r"carriers.steam.P0: each unit's size and output set this"),
        (steam(R=[1, 2]), r"carriers.steam.R = .*write one number"),
        (steam(R=0), r"carriers.steam, for Generator 'coal 1'.*R must be above zero"),
        (steam(H=-1), r"carriers.steam.H = -1"),
        (config(CARRIERS | {"wind": {"trip": 0}}), r"carriers.wind.trip.*Did you mean 'trips'"),
        (config(trip="coal"), r"contingencies.loss.trip.*Did you mean 'coal 2'"),
        (config(trip={"bus": 1}), r"write all, \{largest: 3\}"),
        (config(trip={"except": list(UNITS.index)}), "leaves no unit to trip"),
        (config(areas={"x": {"buses": ["nort"]}}), r"areas.x.buses.*Did you mean 'north'"),
        (config(areas={"north": {}, "south": {}}), "Make them one area"),
        (config(areas={"north": {"limits": {"over_hz": 1}}}), "Set limits.over_hz too"),
        (config() | {"contingencies": {}}, "a fleet needs at least one"),
        (config() | {"contingencies": {"a": {"trip": "all", "on_cole_1": 0}}}, "mean 'on_coal_1'"),
    ],
)
def test_a_bad_config_is_refused_by_its_key(network, settings, message):
    with pytest.raises(ConfigError, match=message):
        fleet_problem(network, settings)


def test_a_bad_network_is_refused_by_its_unit():
    n = bare()
    generators = n.generators
    for column, value, message in (
        ("H", "four", "'rotor' has 'four' in its column H"),
        ("p_nom", np.inf, "'rotor' has p_nom = inf"),
        ("p_max_pu", np.nan, "'rotor' has p_max_pu = nan"),
        ("p_nom", 0, "'rotor' gives 1 MW in snapshot now, where it is off or not built"),
    ):
        n.generators = generators.assign(**{column: value})
        with pytest.raises(DataError, match=message):
            simulated(n, config(BARE))
    n.generators, n.generators_t.p = generators, n.generators_t.p * 0
    with pytest.raises(DataError, match="holds no schedule"):
        simulated(n, config(BARE))
    with pytest.raises(ConfigError, match="no unit has inertia"):
        fleet_problem(n, config(BARE | {"rotor": {}}))
    with pytest.raises(FreqboundError, match=r"Give a pypsa\.Network"):
        fleet_problem({}, config(BARE))


def test_no_load_or_trip_outside_the_areas_goes_unnoticed():
    n, carriers = bare(), BARE | {"dc": {}}
    n.add("Bus", "hub")
    put(n, "Generator", "offshore", 300, bus="hub", carrier="plain", p_nom=400)
    put(n, "Link", "cable", 300, bus0="hub", bus1="a", carrier="dc", p_nom=400)
    with pytest.raises(ConfigError, match="'offshore' can trip, and its bus 'hub' is in no area"):
        fleet_problem(n, config(carriers))
    for areas, worst in (
        ({"main": {"buses": "*"}}, "loss_offshore"),
        ({"hub": {"simulated": False}}, "loss_cable"),
    ):
        found = simulated(n, config(carriers, areas=areas)).iloc[0]
        assert (found.contingency, found.rocof_hz_s) == (worst, pytest.approx(30 * 300 / 5000))
    n.add("Load", "platform", bus="hub", p_set=10)
    with pytest.raises(ConfigError, match="bus 'hub' has a load, and no line"):
        fleet_problem(n, config(carriers))


def test_units_of_one_name_are_told_apart():
    n = bare()
    put(n, "StorageUnit", "infeed", 20, bus="a", carrier="plain", p_nom=50)
    with pytest.raises(ConfigError, match="have the same name"):
        fleet_problem(n, config(BARE, "infeed"))
    found = simulated(n, config(BARE, {"unit": "infeed", "component": "StorageUnit"})).iloc[0]
    assert (found.mw_Generator_infeed, found.rocof_hz_s) == (100, pytest.approx(30 * 20 / 5000))


def test_a_unit_counts_only_in_the_periods_of_its_life():
    n = pypsa.Network()
    n.set_snapshots(pd.MultiIndex.from_product([[2030, 2040], [0]]))
    n.investment_periods = [2030, 2040]
    n.add("Bus", "a")
    put(n, "Generator", "infeed", 100, bus="a", carrier="plain", p_nom=100)
    put(n, "Generator", "stays", 0, bus="a", carrier="rotor", p_nom=5000)
    put(
        n, "Generator", "old", 0, bus="a", carrier="rotor", p_nom=1000, build_year=2000, lifetime=35
    )
    put(n, "Generator", "never", 0, bus="a", carrier="unlisted", p_nom=1000, active=False)
    assert list(simulated(n, config(BARE, horizon_s=2)).rocof_hz_s) == pytest.approx([0.5, 0.6])


def test_a_file_gives_the_same_fleet_as_its_network(network, file):
    (settings := file.with_name("config.yaml")).write_text(
        yaml.safe_dump(config() | {"seeds": {"file": file.name}})
    )
    problem = resolve(settings)
    points = problem.tables.points(file)
    assert "on_atom" not in problem.sampled and problem.sampled["on_peaker"].integer
    found = freqbound.evaluate(points[list(problem.sampled)], settings, False)
    assert list(found.nadir_hz) == list(simulated(network, config()).nadir_hz)
    other = thermal()
    other.generators.loc["peaker", "H"] = 1
    with pytest.raises(DataError, match=r"differs .* in Generator 'peaker'"):
        problem.tables.points(other)


def test_a_file_that_is_no_network_is_refused(tmp_path):
    (path := tmp_path / "day.nc").write_text("hour,load\n")
    for given, message in (
        (None, "give the file of the PyPSA network"),
        (tmp_path / "none.nc", "cannot be read"),
        (path, "PyPSA cannot read it"),
    ):
        with pytest.raises(FreqboundError, match=f"model.fleet.network.*{message}"):
            resolve(config(network=given))


def test_random_points_are_balanced_dispatches(file):
    points = freqbound.draw_points(500, config(network=file)).assign(on_atom=1.0)
    on, mw = (points[[f"{x}_{n.replace(' ', '_')}" for n in UNITS.index]] for x in ("on", "mw"))
    wind = points.load_mw - (on.to_numpy() * mw.to_numpy()).sum(axis=1)
    assert wind.between(-1e-3, WIND_MW + 1e-3).all()
    assert on.isin([0, 1]).all(axis=None) and len(on.drop_duplicates()) > 4
    assert on.on_coal_1.mean() > on.on_peaker.mean() + 0.2
    assert (mw.to_numpy() <= UNITS.p_nom.to_numpy()).all()


def test_the_configs_own_ranges_are_kept_in_random_dispatches(file):
    settings = config(network=file)
    settings["model"]["parameters"] = {"on_coal_1": 0, "mw_atom": {"low": 181, "high": 182}}
    points = freqbound.draw_points(200, settings)
    assert "on_coal_1" not in points and points.mw_atom.between(181, 182).all()
    given = sum(points[f"on_{u}"] * points[f"mw_{u}"] for u in ("coal_2", "combined", "peaker"))
    assert (points.load_mw - given - points.mw_atom).between(-1e-3, WIND_MW + 1e-3).all()


def test_a_grid_has_a_unit_table_too(tmp_path):
    raw, dyr = write_case(tmp_path, governors=("TGOV1",))
    grid = {"raw": raw, "dyr": dyr}
    trips = {"each": {"trip": "all"}, "worst": {"trip": {"largest": 1}}}
    model = resolve({"model": {"grid": grid}, "contingencies": trips}).tables
    rows, trips = units_of(model), trips_of(model)
    assert len(areas_of(model)) == sum(row.swing for row in rows) == 1
    assert trips["worst_1"].rank == 0 and trips.keys() == model.cases.keys()
    for place, (row, unit) in enumerate(zip(rows, model.grid.units, strict=True)):
        assert trips[f"each_{row.label}"].units == (place,)
        droop = unit.devices["governor"].numbers["R"]
        assert row.gain_mw_hz == pytest.approx(unit.generator.mva / (60 * droop))
        assert row.min_mw <= row.mw <= row.max_mw and row.kinetic_mws > 0
