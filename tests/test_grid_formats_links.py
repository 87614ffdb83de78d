"""What DC lines, FACTS devices and motors in a raw file inject."""

import math
import re

import numpy as np
import pytest
from scipy.optimize import brentq
from support.made_grids import write_case
from support.raw_text import ORDER, fatal, read, text

from freqbound.grids.formats.raw import read_raw


def bridge_from_its_waveform(ac_kv, ohms, dc_kv, ka):
    """The MVA into a six-pulse bridge, from the fundamental of the current in one phase."""
    t = np.linspace(0, 2 * np.pi, 72_000, endpoint=False)

    def drawn(delay):
        def rise(
            start,
        ):  # Two phases are shorted through their reactances while a valve takes over.
            since = np.clip(t - start, 0, np.pi - delay)
            current = ac_kv / (math.sqrt(2) * ohms) * (np.cos(delay) - np.cos(delay + since))
            return np.minimum(current, ka)

        pulse = rise(0) - rise(2 * np.pi / 3)
        phasor = 2 * math.sqrt(2) * np.mean(pulse * np.exp(-1j * (t + delay - np.pi / 3)))
        return math.sqrt(3) * ac_kv * phasor.conjugate()

    return drawn(brentq(lambda delay: drawn(delay).real - dc_kv * ka, 0.01, 2.55))


@pytest.mark.parametrize("order", ["1,10,1040", "1,10,-1000", "2,10,2000"])
def test_a_dc_line_draws_what_its_bridges_do(order):
    converters = "1,2,40,5,0,8,400,0.55\n2,2,40,15,0,9,100,2.31,1.05"
    (link,) = read(dc=f"'DC',{order},500\n{converters}").links
    rectifier, inverter = (bridge_from_its_waveform(220, *end, 2) for end in ((8, 260), (9, -250)))
    assert dict(link.injections) == pytest.approx({1: -2 * rectifier, 2: -2 * inverter}, rel=1e-4)


def test_a_vsc_line_loses_power_in_its_cable_and_its_converters():
    # 1 kA at 200 kV, with 2 MW lost in the cable and 1.5 MW in each converter.
    ends = "1,1,1,200,1,500,1\n2,2,2,196.5,0.8,100,0.1,1500"
    case = read(vsc=f"'V',1,2\n{ends}", load="3,'1',1,,,500")
    assert dict(case.links[0].injections) == pytest.approx({1: -201.5, 2: 196.5 * (1 + 0.75j)})
    assert "an estimate" in case.findings[0].text


@pytest.mark.parametrize(
    ("section", "record"),
    [
        ("facts", "'F',{a},{b},4"),
        ("gne", "'G','MODEL',2,{a},{b},1,0,0\n1,1,1\n0"),
        ("dc", "'DC',1,10,100,500\n{a},2,40,5,0,8,230,0.5\n{b},2,40,15,0,9,230,0.5"),
        ("multi", "'M',2,1,1,1,{b}\n{a},,,,,,,,,,,,70\n{b},,,,,,,,,,,,500\n1,{a}\n1,2"),
    ],
)
def test_what_a_record_leaves_open_comes_from_the_stored_solution(section, record, tmp_path):
    """Two loads of a solved case are replaced by a device, which must then draw what they did."""
    solved = write_case(tmp_path)[0].read_text()
    loads = {load.bus: -load.power for load in read_raw(solved.encode(), "a.raw").loads[2:4]}
    lines = [line for line in solved.split("\n") if not re.match(r" +[34],'1',1,", line)]
    ends = [k for k, line in enumerate(lines) if line.startswith("0 /")]
    names = [name for name in ORDER.split() if name != "breaker"]
    lines.insert(ends[names.index(section)], record.format(a=3, b=4))
    case = read_raw("\n".join(lines).encode(), "a.raw")
    assert dict(case.links[0].injections) == pytest.approx(loads, abs=0.01)
    assert "stored solution" in case.findings[0].text and not fatal(case)


def test_facts_devices_and_motors_hold_what_their_records_give():
    case = read(
        load="3,'1',1,,,500",
        facts=f"'FLOW',1,2,1,50,10\n'SERIES',1,3,3{',' * 13}0,-0.05\n'OFF',1,0,0",
        motor="3,'1',1,,,,,,,,10,20,2,8",
    )
    assert [dict(link.injections) for link in case.links] == [
        {1: -50, 2: 50 + 10j},
        {1: 0},
        {3: -8 - 4j},
    ]
    assert 1 / case.branches[-1].to_to == pytest.approx(-0.05j)


def test_an_unknown_injection_is_refused_if_the_file_stores_no_solution():
    content = text(load="3,'1',1,,,500", facts="'F',1,2,4")
    (problem,) = fatal(read_raw(content.encode(), "a.raw"))
    assert "Solve the case" in problem.text
