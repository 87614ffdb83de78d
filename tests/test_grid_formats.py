"""The raw reader, on text written here, against closed forms and solved power flows."""

import cmath
import math
import re
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES
from support.made_grids import write_case
from support.raw_text import (
    BUSES,
    LINES,
    admittances,
    fatal,
    grid,
    mismatch,
    ports,
    read,
    text,
    topics,
)

from freqbound.errors import ConfigError
from freqbound.grids.formats.dyr import read_dyr
from freqbound.grids.formats.raw import read_raw

# Versions and spelling


@pytest.mark.parametrize("version", range(30, 36))
def test_every_version_gives_the_same_grid(version):
    name, ratings = ("'a line',", "7," * 12) if version >= 34 else ("", "7," * 3)
    node, base_load = ("4,", "2,") if version == 35 else ("", "")
    switched = {30: "3,0,1.1,0.9,0,100,'',40", 32: "3,0,0,1,1.1,0.9,0,100,'',40"}
    switched[35] = "3,'S',0,0,1,1.1,0.9,0,4,100,'',40"
    case = read(
        version,
        200,
        bus="1,'A',400,3\n3,'C',20\n"
        + ("2,'B',100,2,6,-20,7,8,1.04,-3,9" if version == 30 else "2,'B',100,2,7,8,9,1.04,-3"),
        shunt="2,'1',1,6,-20",
        load="2,'L',1,,,50,10,4,3,2,-1",
        unit=f"2,'g1',80,5,60,-40,1.03,3,{node}120,0.01,0.2,0,0,1,1,35,110,20,{base_load}"
        "1,1,0,1,0,1,0,1,1,0.9",
        line=f"1,-2,'A',0.03,0.04,0.2,{name}{ratings}0.01,0.02,0.03,0.04,1",
        transformer=f"2,3,0,'T'\n0,0.1\n1,0,0,{ratings}0,0,{node}1.1,0.9,1.1,0.9,33,5\n1",
        table="5,0.9,2,0,1.1,3,0\n0,0,0" if version >= 34 else "5,0.9,2,1.1,3,0,0",
        switched=switched[max(since for since in switched if since <= version)],
    )
    assert (case.mva, case.nominal_hz, case.findings) == (200, 50, [])
    assert astuple(case.buses[2]) == (2, 1.04, -3, False, 7, 8, 9, "B", 100, False)
    assert astuple(case.loads[0]) == (2, "L", 50 + 10j, 4 + 3j, 2 + 1j, 0, 7, 8, 9)
    assert [astuple(shunt) for shunt in case.shunts] == [(2, 0.03 - 0.1j), (3, 0.2j)]
    (unit,) = case.generators
    assert astuple(unit)[:12] == (2, "G1", 80, 5, 120, 20, 110, -40, 60, 1.03, 3, 0.01 + 0.2j)
    assert (unit.share, unit.renewable, unit.terminal) == (35, True, 2)
    line, transformer = case.branches
    y = 12 - 16j
    assert (line.start, line.end, line.circuit) == (1, 2, "A")
    assert ports(line) == pytest.approx(np.array([[y + 0.01 + 0.12j, -y], [-y, y + 0.03 + 0.14j]]))
    assert transformer.from_from == pytest.approx(1 / 0.25j)


SPELLINGS = {
    "blanks": lambda s: s.replace(",", "  ").encode(),
    "tabs": lambda s: s.replace(",", " ,\t").encode(),
    "bare zeros": lambda s: re.sub(r" / END.*", "", s).encode(),
    "remarks": lambda s: s.replace("\n", " / it's a remark, 1, 2\n").encode(),
    "headings": lambda s: ("@!IC\n" + s.replace("DATA\n", "DATA\n@! I,'ID'\n\n")).encode(),
    "double quotes": lambda s: s.replace("'", '"').encode(),
    "trailing commas": lambda s: s.replace("\n", ",,\n").encode(),
    "no titles": lambda s: re.sub(r"A made.*\nSeed.*\n", "", s).encode(),
    "no Q": lambda s: s.removesuffix("Q\n").encode(),
    "Fortran": lambda s: s.replace(" 230.0,", "2.3D+2,").encode(),
    "Windows": lambda s: s.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "old Mac": lambda s: s.replace("\n", "\r").encode(),
    "UTF-16": lambda s: s.encode("utf-16"),
    "cp1252": lambda s: s.replace("Seed", "Café…").encode("cp1252"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_does_not_change_the_grid(spelling, tmp_path):
    plain = write_case(tmp_path)[0].read_text()
    case = read_raw(SPELLINGS[spelling](plain), "a.raw")
    assert grid(case) == grid(read_raw(plain.encode(), "a.raw")) and not case.findings


def test_names_keep_their_apostrophes_commas_and_slashes():
    case = read(bus="1,'ST JOHN'S',400,3\n2,'A, B/C',100,2\n3,\"O'HARE\",20")
    assert [(b.name, b.kv) for b in case.buses] == [
        ("ST JOHN'S", 400),
        ("A, B/C", 100),
        ("O'HARE", 20),
    ]


def test_a_comment_shows_that_a_section_was_skipped():
    content = (
        f"0,100,33,0,1,50\n\n\n{BUSES}\n0 / END OF BUS DATA, BEGIN GENERATOR DATA\n1,'1',70\n0"
    )
    case = read_raw(f"{content}\n{LINES}\n0\nQ".encode(), "a.raw")
    assert case.generators[0].mw == 70 and not case.loads and len(case.branches) == 2
    assert topics(case) == ["sections found by their comments"]


# Solved power flows


@given(seed=st.integers(0, 999), buses=st.integers(3, 60), share=st.floats(0, 1))
def test_a_made_grid_is_read_back_in_balance(tmp_path_factory, seed, buses, share):
    machines = max(2, round(share * buses))
    raw, dyr = write_case(tmp_path_factory.mktemp("made"), seed, buses, machines)
    case = read_raw(raw.read_bytes(), raw.name)
    records, findings = read_dyr(dyr.read_bytes(), dyr.name)
    assert (len(case.buses), len(records), case.findings + findings) == (buses, 3 * machines, [])
    assert abs(mismatch(case)).max() < 0.01
    assert all(0.95 < bus.voltage < 1.06 for bus in case.buses)


def test_the_island_is_solved_and_can_spare_a_third_of_its_units():
    case = read_raw((EXAMPLES / "island.raw").read_bytes(), "island.raw")
    records, findings = read_dyr((EXAMPLES / "island.dyr").read_bytes(), "island.dyr")
    assert abs(mismatch(case)).max() < 0.01 and not case.findings + findings
    assert {f"{r.bus}_{r.id}" for r in records} == {unit.label for unit in case.generators}
    assert all(unit.mw_min < unit.mw < unit.mw_max for unit in case.generators)
    capacity = sum(unit.mw_max for unit in case.generators)
    assert 2 / 3 * capacity > sum(load.power.real for load in case.loads)


# Transformers


@pytest.mark.parametrize("cm", [1, 2])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cw", [1, 2, 3])
def test_one_transformer_in_every_code_obeys_its_circuit_in_ohms(cw, cz, cm):
    # A 250 MVA, 380/110 kV unit on its 399 kV tap, between buses of 400 and 100 kV.
    impedance = {1: "0.0012,0.048,250", 2: "0.003,0.12,250", 3: f"750e3,{abs(0.003 + 0.12j)},250"}[
        cz
    ]
    first, second = {1: (0.9975, 1.1), 2: (399, 110), 3: (1.05, 1)}[cw]
    siemens = (0.3 - 0.4j) / 380**2
    shunt = siemens * 400**2 / 100
    magnetising = {1: f"{shunt.real},{shunt.imag}", 2: "300e3,0.002"}[cm]
    record = f"1,2,0,'T',{cw},{cz},{cm},{magnetising}\n{impedance}\n{first},380,30\n{second},110"
    branch = read(transformer=record).branches[-1]

    kv = np.array([404 + 30j, 95 - 40j])
    turns = cmath.rect(399 / 110, math.radians(30))
    low_side = (kv[0] / turns - kv[1]) / ((0.003 + 0.12j) * 110**2 / 250)
    currents = np.array([low_side / turns.conjugate() + siemens * kv[0], -low_side])
    per_unit = kv / [400, 100]
    assert 100 * per_unit * (ports(branch) @ per_unit).conj() == pytest.approx(kv * currents.conj())


@pytest.mark.parametrize(("status", "out"), [(1, None), (2, 2), (3, 3), (4, 1)])
def test_three_windings_give_back_their_short_circuit_tests(status, out):
    record = f"1,2,3,'T',2,2,1,0,0,2,'',{status}\n0.002,0.1,200,0.001,0.08,50,0.003,0.3,100"
    case = read(transformer=f"{record}\n420\n100\n19,0,30")
    arms = [branch for branch in case.branches if branch.windings == (1, 2, 3)]
    assert [arm.start for arm in arms] == [bus for bus in (1, 2, 3) if bus != out]
    matrix, place = admittances(replace(case, branches=arms))
    star = place[arms[0].end]
    tests = {
        (1, 2): (0.001 + 0.05j) * 1.05**2,
        (2, 3): 0.002 + 0.16j,
        (3, 1): (0.003 + 0.3j) * 0.95**2,
    }
    for (fed, shorted), expected in tests.items():
        if out not in (fed, shorted):
            free = [place[fed], star, *(place[b] for b in {1, 2, 3} - {fed, shorted, out})]
            assert np.linalg.inv(matrix[np.ix_(free, free)])[0, 0] == pytest.approx(expected)
    assert case.buses[star].internal and abs(mismatch(case)[star]) < 1e-9


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (33, "1,-30,2,0,1,30,1.6", 1.2),
        (33, "1,0.9,0.5,0.95,0.8", 0.8),
        (34, "1,-30,2,0,-20,2,0,-10,2,0,-5,2,0,-1,2,0,0,1,0\n30,1.6,0.3,0,0,0", 1.2 + 0.1j),
    ],
)
def test_a_correction_table_scales_the_impedance(version, table, factor):
    winding = f"1,0,10,{'0,' * (12 if version == 34 else 3)}0,0,1.1,0.9,1.1,0.9,33,1"
    case = read(version, transformer=f"1,3,0\n0,0.1\n{winding}\n1", table=table)
    assert 1 / case.branches[-1].to_to == pytest.approx(0.1j * factor)


# Units, loads and breakers


def test_a_unit_behind_its_own_transformer_delivers_what_its_record_says():
    case = read(unit="1,'1',300,100,200,-100,1,0,400,0,0.2,0.004,0.12,1.05")
    (unit,) = case.generators
    assert unit.terminal < 0 and (unit.bus, unit.regulates) == (1, 1)
    assert mismatch(case) == pytest.approx([-300 - 100j, 0, 0, 0], abs=1e-9)
    assert unit.mvar - 100 == pytest.approx(0.12 * (300**2 + 100**2) / 400 * 1.05**2)
    assert unit.mvar_max - unit.mvar == pytest.approx(100)


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("1,0.8", (5, -9, 9, 2)), ("2,0.8", (5, -60, 60, 2)), ("3,-0.8", (-60, -60, -60, None))],
)
def test_a_wind_machine_takes_its_limits_by_its_mode(mode, expected):
    (unit,) = read(unit=f"2,'W',80,5,9,-9{',' * 21}{mode}").generators
    assert (unit.mvar, unit.mvar_min, unit.mvar_max, unit.regulates) == pytest.approx(expected)


def test_what_each_unit_regulates():
    case = read(unit="1,'1',,,,,,3\n2,'1',,,,,,3\n2,'2',,,,,,1\n2,'3',,,,,,99\n3,'1'")
    assert [unit.regulates for unit in case.generators] == [1, 3, 2, 2, None]
    assert [finding.line for finding in case.findings] == [10, 12, 13, 14]


def test_generation_within_a_load_counts_only_when_it_is_on():
    case = read(34, load="2,'1',1,,,90,,,,,,,,,30,5,1\n3,'1',1,,,90,,,,,,,,,30,5,0")
    assert [load.generation for load in case.loads] == [30 + 5j, 0]
    assert topics(case) == ["loads whose own generation is off"]


def test_breakers_and_lines_with_no_impedance_stay_branches():
    breakers = f"2,3,'@1',0.0002{',' * 13}1\n1,3,'@2',0.0002{',' * 13}0"
    case = read(35, line="1,2,'1',0,0", breaker=breakers)
    assert [1 / branch.to_to for branch in case.branches] == pytest.approx([1e-4j, 2e-4j])
    assert topics(case) == ["zero impedances taken as 0.0001 p.u.", "branches out of service"]


def test_all_that_is_left_out_is_noted_by_its_line():
    sections = {
        "bus": f"{BUSES}\n4,'ISOLATED',20,4\n5,'UNFED',20,2\n6,'ISLAND',20,3",
        "load": "2,'OFF',0\n4,'ISOLATED',1\n5,'1',1,,,12",
        "unit": f"1,'1'\n2,'OFF'{',' * 13}0\n4,'ISOLATED'\n5,'OFF'{',' * 13}0\n6,'1'",
        "line": f"{LINES}\n3,5,'OFF',0,0.1{',' * 9}0\n3,4,'ISOLATED',0,0.1",
    }
    case = read(**sections)
    marked = [
        n for n, s in enumerate(text(**sections).split("\n"), 1) if re.search("OFF|ISO|UNF", s)
    ]
    assert [finding.line for finding in case.findings] == marked
    assert "12 MW of load" in case.findings[1].text and not case.loads
    assert [bus.number for bus in case.buses] == [1, 2, 3, 6]
    assert [(u.bus, u.in_service) for u in case.generators] == [(1, True), (2, False), (6, True)]
    assert case.disconnected_units == [(4, "ISOLATED"), (5, "OFF")]


# Bad files


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "a.raw is empty"),
        (b"PK\x03\x04\x00\x00a", "not a text file"),
        (b"1 'GENROU' 1 8 0.03 /", "line 1: .* is not a header"),
        (b"0,100,36,0,1,60", "Version 36 cannot be read.* 30 to 35"),
        (b"0,100", "version is missing"),
        (b"1,100,33", "changes to another case"),
        (b"0,100,33\n\n\n0\nQ", "has no buses"),
    ],
)
def test_a_file_that_cannot_be_read_at_all_is_refused(content, message):
    with pytest.raises(ConfigError, match=message):
        read_raw(content, "a.raw")


def test_every_bad_record_is_reported_at_once():
    content = text(
        load="9,'1'\n2,'1',1,,,12O\n3,'1,1",
        unit="1,'1'\n1,'1 '",
        line="1,2,'1',0\n2,3,'1',0,nan",
        transformer="1,2,0,'1',4\n0,0.1\n1\n1",
    )
    found = [str(finding) for finding in fatal(read_raw(content.encode(), "a.raw"))]
    expected = ["8: I .* bus 9", "9: PL .*'12O'", "10: A quote", "14: Unit 1_1 is on line 13"]
    expected += ["16: X .* missing", "17: X .*'nan'", "19: CW .* from 1 to 3"]
    assert all(re.match(f"a.raw, line {e}", f) for e, f in zip(expected, found, strict=True))


def test_a_file_that_is_cut_short_or_lacks_a_zero_is_refused(tmp_path):
    whole = write_case(tmp_path)[0].read_text()
    for end in range(whole.index("BUS 2"), whole.index("0 / END OF TRANSFORMER"), 37):
        assert fatal(read_raw(whole[:end].encode(), "a.raw")), end
    assert fatal(read_raw(re.sub("0 / END OF LOAD.*\n", "", whole).encode(), "a.raw"))


EVERYTHING = text(
    34,
    load="2,'1',1,1,1,50,10,4,3,2,-1,1,1,0,5,1,1",
    unit="1,'1',300,100,200,-100,1,0,400,0,0.2,0.004,0.12,1.05,1,100,400,0,1,1,0,1,0,1,0,1,2,0.9",
    transformer="1,2,3,'T',2,3,2,1e5,0.01,2,'',1\n1e5,0.1,200,1e5,0.1,50,1e5,0.3,100\n400\n100\n20",
    dc="'DC',1,10,1040,500\n1,2,40,5,0,8,400,0.55\n2,2,40,15,0,9,100,2.31,1.05",
    vsc="'V',1,2\n1,1,1,200,1,500,1\n2,2,2,196.5,0.8,100,0.1,1500",
    table="1,0.9,2,0,1.1,3,0",
    multi="'M',2,1,1,1,2\n1,,,,,,,,,,,,70\n2,,,,,,,,,,,,500\n1,1\n1,2",
    facts="'F',1,2,1,50,10",
    gne="'G','MODEL',1,3,1,0,0\n0,1,1\n0.5",
    motor="3,'1',1,,,,,,,,10,20,2,8",
)
DAMAGE = ["", "0", "-1", "3", "1e49", "1e-300", "1e999", "x", "'", "/", "\n", "\n0\n", ",,", "Q"]


@settings(max_examples=300)
@given(st.randoms(use_true_random=True))
def test_damage_gives_findings_or_a_refusal_and_never_a_crash(rng):
    pieces = re.split(r"([,\n])", EVERYTHING)
    for _ in range(rng.randint(1, 3)):
        pieces[rng.randrange(len(pieces))] = rng.choice(DAMAGE)
    content = "".join(pieces).encode()
    read_dyr(content, "a.dyr")
    try:
        case = read_raw(content, "a.raw")
    except ConfigError:
        return
    if not fatal(case):
        used = {bus for branch in case.branches for bus in (branch.start, branch.end)}
        used |= {device.bus for device in [*case.loads, *case.shunts, *case.generators]}
        used |= {bus for link in case.links for bus, _ in link.injections}
        assert used <= {bus.number for bus in case.buses}
