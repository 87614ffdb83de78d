"""Bad cases and configs get a message with the file and the item."""

import re

import pytest
from support.grids import CASES, grid_config, reduced_config, step, trip

import freqbound
from freqbound.config import combine
from freqbound.grids.files import path_of
from freqbound.simulation.resolve import resolve

pytestmark = pytest.mark.xdist_group("grids")


def edited(folder, key, old, new):
    text, count = re.subn(old, new, path_of(CASES["kundur"][key]).read_text(), flags=re.DOTALL)
    assert count
    (folder / f"mine.{key}").write_text(text)
    return {key: str(folder / f"mine.{key}")}


@pytest.mark.parametrize(
    ("key", "old", "new", "message"),
    [
        (
            "dyr",
            "3 'TGOV1'",
            "3 'TGOV9'",
            r"mine.dyr, line 26: There is no model TGOV9.*TGOV9: omit",
        ),
        ("dyr", r"2.1000 +7.0000", "2.1", r"mine.dyr, line 8: TGOV1 at 1, id 1, has 6 values"),
        ("raw", "100.00,  32", "100.00,  29", r"mine.raw, line 1: Version 29 cannot be read"),
        ("raw", "1575.000", "91575.000", r"mine.raw: The power flow has no solution"),
    ],
)
def test_a_bad_file(tmp_path, key, old, new, message):
    with pytest.raises(freqbound.FreqboundError, match=message):
        freqbound.load_config(grid_config("kundur", step(7, 50), **edited(tmp_path, key, old, new)))


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("2 'TGOV1'", "22 'TGOV1'", r"TGOV1 at 22, id 1, is for a unit that .* does not have"),
        (r" 4 'GENROU'.*", "", r"Unit 4_1 has no machine or converter"),
    ],
)
def test_what_is_left_out_is_noted(tmp_path, old, new, note):
    files = edited(tmp_path, "dyr", old, new)
    assert re.search(
        note, " ".join(resolve(grid_config("kundur", step(7, 50), **files)).tables.notes)
    )


def battery(**arguments):
    return {"resources": {"battery": {"bus": 7, "rating": 10} | arguments}}


@pytest.mark.parametrize(
    ("event", "more", "message"),
    [
        (step(77, 50), {}, r"event.load_step.bus = 77: andes:kundur/kundur.raw has no such bus"),
        (trip(7), {}, r"event.trip.bus = 7: .* no generator .* buses .*3, 4"),
        ({"trip": {"bus": 2, "unit": 5}}, {}, r"event.trip.unit = 5: .* at bus 2 are 1"),
        ({"trip": {"buss": 2}}, {}, r"event.trip = .* Did you mean 'bus'"),
        ({"dP": 1}, {}, r"contingencies.event: name its event"),
        (step(7, {"low": 1, "high": 2}), {}, r"load_step.mw = .* followed by _mw"),
        (step(7, 50), {"dyr": "none.dyr"}, r"model.grid.dyr = 'none.dyr': it cannot be read"),
        (step(7, 50), {"dyr": None}, r"give dyr too"),
        (step(7, 50), {"parameters": {"inertia_scale_2": 1}}, r"Did you mean 'inertia_scale_2_1'"),
        (step(7, 50), battery(bus=70), r"resources.battery.bus = 70: .* no such bus"),
        (step(7, 50), battery(ratng=1), r"battery.ratng: .* Did you mean 'rating'"),
        (step(7, 50), battery(block="batery"), r"Did you mean 'battery'"),
        (step(7, 50), battery(rating=-1), r"resources: battery: rating must be zero or more"),
        (step(7, 50), {"resources": {"battery": {"bus": 7}}}, r"give its rating in MW"),
    ],
)
def test_a_bad_config(event, more, message):
    with pytest.raises(freqbound.ConfigError, match=message):
        freqbound.load_config(grid_config("kundur", event, **more))


def test_an_event_needs_a_grid():
    with pytest.raises(freqbound.ConfigError, match=r"needs model\.grid"):
        combine({"contingencies": {"loss": trip(2)}})


def test_a_config_survives_being_stored():
    config = combine(grid_config("kundur", {"trip": "all"}, **battery(table=[[-1, 1], [1, -1]])))
    assert combine(config.plain()) == config
    assert config.plain("model")["solver"] == {"horizon_s": 4.5}


def test_an_edit_to_a_file_is_noticed_and_50_hz_is_read(tmp_path):
    config = grid_config("kundur", step(7, 50), horizon_s=1, **edited(tmp_path, "raw", "Q", "Q"))
    before = resolve(config)
    edited(tmp_path, "raw", "1, 60.00 ", "1, 50.00 ")
    after = resolve(config)
    assert (before.fixed["nominal_hz"], after.fixed["nominal_hz"]) == (60, 50)
    assert before.model_digest != after.model_digest


@pytest.mark.parametrize("key", [{"load_damping": 1}, {"frequency": "buses"}, {"loads": "current"}])
def test_the_reduced_model_refuses_what_only_the_simulator_does(key):
    with pytest.raises(freqbound.ConfigError, match=rf"grid\.{next(iter(key))}: .* raw and dyr"):
        freqbound.load_config(reduced_config("kundur", step(7, 50), **key))
