"""The dyr reader, and the report on what the readers find."""

from dataclasses import astuple

import pytest

from freqbound.grids.case import Finding
from freqbound.grids.formats.dyr import read_dyr
from freqbound.grids.formats.report import listing, notes

# The dyr file


def test_dyr_records_in_every_spelling():
    content = """@! bus, model, id
        // 9 'GENCLS' 1 1 1 /
        101 'GENROU' 1  8.0 3.0D-2
            0.4 /  a remark, that isn't data
        / another
        0102, "sexs ", 'g1', 0.1,
            10, , 5/
        103 tgov1 1 0.05
        /
        104 'USRMDL' 1 'MyGov' 5 0 2 1 0 0
            7 'DC LINE1' 0.5 /
        105 'REPCA1' 1
            101 'BL' 0 /"""
    records, findings = read_dyr(content.encode(), "a.dyr")
    assert not findings
    assert [astuple(record) for record in records] == [
        ("GENROU", "101", "1", ("8.0", "3.0E-2", "0.4"), 3, ""),
        ("SEXS", "102", "G1", ("0.1", "10", "", "5"), 6, ""),
        ("TGOV1", "103", "1", ("0.05",), 8, ""),
        ("USRMDL", "104", "1", ("MyGov", *"502100", "7", "DC LINE1", "0.5"), 10, "MYGOV"),
        ("REPCA1", "105", "1", ("101", "BL", "0"), 12, ""),
    ]


@pytest.mark.parametrize(
    ("first", "models", "is_fatal", "message"),
    [
        ("1 'GENCLS' 1 3 0", ["GENCLS"], False, "No slash"),
        ("1 'USRMDL' 1 'MINE' 3 0", ["USRMDL"], False, "No slash"),
        ("Dynamics of the north", [], False, "left out"),
        ("1 'GENCLS 1 3 0 /", [], True, "never closed"),
        ("'GENCLS' 1 3 0 /", [], True, "not a record"),
        ("1;'GENCLS';1;3;0 /", [], True, "not a record"),
        ("1 'GENCLS' 1 3 0 / 1 'SEXS' 1 1 2 /", ["GENCLS"], True, "follows a slash"),
    ],
)
def test_a_faulty_dyr_record_is_noted_and_spares_the_next(first, models, is_fatal, message):
    records, (finding,) = read_dyr(f"{first}\n2 'GAST' 1 5 6 /".encode(), "a.dyr")
    assert [record.model for record in records] == [*models, "GAST"]
    assert records[-1].values == ("5", "6")
    assert (finding.line, finding.fatal) == (1, is_fatal) and message in finding.text


def test_a_dyr_file_with_no_record_is_refused():
    assert [finding.fatal for finding in read_dyr(b"/ nothing\n", "a.dyr")[1]] == [True]


# The report

FINDINGS = [
    *(
        Finding("a.raw", line, f"Unit {line} is off.", topic="units off")
        for line in range(17, 9, -1)
    ),
    Finding("a.raw", 3, "Bus 3 is isolated.", topic="isolated buses"),
    Finding("a.raw", 40, "X is missing.", True, "bad records"),
    Finding("a.dyr", 0, "It is empty.", True),
]


def test_notes_give_each_topic_its_count_and_first_lines():
    assert notes(FINDINGS) == [
        "a.dyr: It is empty.",
        "a.raw, line 40: X is missing.",
        "a.raw, line 3: Bus 3 is isolated.",
        "Units off: 8 (a.raw, lines 10, 11, 12, 13, 14 and 3 more).",
    ]


def test_a_listing_puts_fatal_findings_first_and_folds_long_runs():
    assert listing(FINDINGS).split("\n") == [
        "Problems that stop a simulation (2):",
        "  a.dyr: It is empty.",
        "  a.raw, line 40: X is missing.",
        "",
        "Left out, held or changed (9):",
        "  a.raw, line 3: Bus 3 is isolated.",
        *(f"  a.raw, line {line}: Unit {line} is off." for line in range(10, 15)),
        "    and 3 more units off (lines 15, 16, 17)",
    ]
    assert (listing([]), notes([])) == ("", [])
