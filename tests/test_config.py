"""Configs: how layers combine, and what a bad one is told."""

import re

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLES, ROOT

from freqbound import ConfigError, load_config
from freqbound.config import combine
from freqbound.datasets.shards import BATCH_KEYS
from freqbound.pipeline.job import Job
from freqbound.pipeline.plan import Plan


def test_the_commented_config_shows_the_defaults():
    assert load_config(ROOT / "config.yaml") == load_config()


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_stored_config_loads_as_itself(example):
    config = combine(ROOT / "config.yaml", example)
    if config.model.grid is None:  # Loading a grid fits it, which its own tests do.
        load_config(config)
    assert combine(yaml.safe_load(yaml.safe_dump(config.plain()))) == config


def test_numbers_as_yaml_and_the_command_line_give_them():
    layer = yaml.safe_load("{sampling: {margin: 1e-6}, seeds: {count: 1e6}, name: 2024}")
    config = load_config(layer, {"limits": {"nadir_hz": "null"}, "solver": {"verify": "false"}})
    assert (config.sampling.margin, config.seeds.count, config.name) == (1e-6, 10**6, "2024")
    assert config.limits.nadir_hz is None and config.solver.verify is False


def test_a_parameter_is_replaced_whole_and_another_model_starts_afresh():
    config = load_config({"model": {"parameters": {"K11": {"low": 0, "high": 1}, "K22": 3}}})
    parameters = config.plain()["model"]["parameters"]
    assert parameters["K11"] == {"low": 0, "high": 1} and parameters["K22"] == 3
    assert parameters["K12"] == {"mean": 0, "std": 50}
    other = load_config(config, {"model": {"name": "reheat", "parameters": {"H": 3}}})
    assert other.model.parameters == {"H": 3}


def test_a_step_with_no_method_means_rk4_in_any_layer_and_in_a_job():
    step = {"solver": {"dt": 0.1}}
    for below in (None, ROOT / "config.yaml", load_config()):
        assert combine(below, step).solver.method == "rk4"
        assert combine(below, step, {"solver": {"verify": False}}).solver.method == "rk4"
    assert combine({"solver": {"method": "euler"}}, step).solver.method == "euler"
    assert combine(step, {"solver": {"method": "auto"}}).solver.method == "auto"
    for layer, method in ((step, "rk4"), (None, "auto")):
        params = Plan([ROOT / "config.yaml", layer], ROOT / "workflow/scripts").params(
            "sample", *BATCH_KEYS
        )
        assert Job(params["settings"](None), ROOT / "no.log", 1).config.solver.method == method


def test_a_grid_starts_the_model_afresh_and_its_files_are_found_beside_the_config(tmp_path):
    (tmp_path / "case.raw").touch()
    (tmp_path / "grid.yaml").write_text(
        "model: {grid: {raw: case.raw, dyr: absent.dyr}}\ncontingencies: {all: {trip: all}}"
    )
    config = combine(ROOT / "config.yaml", tmp_path / "grid.yaml")
    assert not config.model.parameters and config.model.grid.raw == str(tmp_path / "case.raw")
    grid = combine(config, {"model": {"grid": {"case": "case.xlsx"}}}).model.grid
    assert (grid.case, grid.raw, grid.dyr) == ("case.xlsx", None, None)
    assert combine(config, {"model": {"name": "reheat"}, "contingencies": None}).model.grid is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("solvr: {dt: 1}", "solvr = .*unknown key. Did you mean 'solver'"),
        ("dt: 1", "Did you mean 'solver.dt'"),
        ("solver: {dt: 0}", "solver.dt = 0: it must be greater than 0"),
        ("solver: {dt: fast}", "solver.dt = 'fast': write a number"),
        ("solver: {dt: .nan}", "solver.dt = nan: it must be a finite number"),
        ("solver: {dt: 1e-9}", "above the limit of 1,000,000 steps; raise dt"),
        ("solver: {method: rk5}", "solver.method = 'rk5': it must be 'auto', 'rk4' or 'euler'"),
        ("solver: 3", "solver = 3: write a mapping"),
        ("seeds: {count: 1.5}", "seeds.count = 1.5: write a whole number"),
        ("seeds: {count: true}", "seeds.count = True: write a number"),
        ("seeds: {file: absent.csv}", "seeds.file = 'absent.csv': there is no such file"),
        ("name: ../out", "name = '../out': it must name one folder"),
        ("name: ..", "it must name one folder"),
        ("model: {name: rehaet}", "Did you mean 'reheat'"),
        ("model: {parameters: {k11: 1}}", "model.parameters.k11 = 1.0: .*Did you mean 'K11'"),
        (
            "model: {parameters: {K11: {low: 2, high: 1}}}",
            "model.parameters.K11 = .*range is empty",
        ),
        ("model: {parameters: {K11: {mean: 0, sd: 1}}}", "K11.sd = 1: .*Did you mean 'std'"),
        (
            "model: {parameters: {K12: {mean: -500, std: 50}}}",
            "K12 = {'mean': -500.0.*0.0% of draws",
        ),
        ("contingencies: {a: {dp: 1}}", "contingencies.a.dp = 1.0: .*Did you mean 'dP'"),
        ("limits: {nadir_hz: null, rocof_hz_s: null, steady_state_hz: null}", "set at least one"),
        ("limits: {rocof_window_s: 20}", "limits.rocof_window_s = 20: use 0, or"),
        ("name: a\nname: b", "line 2: .*'name' is given twice"),
        ("solver: {dt: 1", "not valid YAML"),
        ("- a", "must hold keys and values"),
    ],
)
def test_a_bad_config_gets_the_key_the_value_and_the_fix(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(ConfigError, match=re.compile(message)):
        load_config(tmp_path / "config.yaml")


@given(st.text("./\\a é{}\n~", max_size=6))
def test_an_accepted_name_is_one_folder_inside_data(name):
    try:
        accepted = load_config({"name": name}).name
    except ConfigError:
        return
    assert (ROOT / "data" / accepted).resolve().parent == ROOT.resolve() / "data"
    assert not set(accepted) & set("{}\\\n")


def test_an_accent_in_the_name_may_be_written_either_way():
    assert load_config({"name": "re\u0301seau"}).name == "r\u00e9seau"
