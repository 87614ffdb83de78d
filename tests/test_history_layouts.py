"""Made-up files in the layouts that operators and their users' tools publish."""

import bz2
import gzip
import io
import lzma
import tarfile
import warnings
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freqbound.errors import ConfigError, DataError
from freqbound.histories import archives, read_history

ROWS = "2030-01-01 00:00,4.5,12\n2030-01-01 01:00,3.25,9\n2030-01-01 02:00,5,15\n"
ROWS += "2030-01-01 03:00,2.75,8\n"
PLAIN = "time,H,D\n" + ROWS
VALUES = {"H": [4.5, 3.25, 5, 2.75], "D": [12, 9, 15, 8]}
CASES = "case,H,D\nwinter,4.5,12\nspring,3.25,9\nsummer,5,15\nautumn,2.75,8\n"
BY_PLACE = {"columns": {"H": 2, "D": 3}}
FIRST, SECOND = ROWS[:48], ROWS[48:]


@pytest.fixture
def read(tmp_path):
    """Returns the table, and the warnings as one text."""

    def read(content, parameters=("H", "D"), **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = read_history(path, parameters, **options)
        return table.to_pydict(), "\n".join(str(warning.message) for warning in caught)

    return read


def tagged(prefix, rows=ROWS):
    return "".join(f"{prefix}{line}\n" for line in rows.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        entry = tarfile.TarInfo("../../points.csv")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([float(c) if c.replace(".", "").isdigit() else c for c in line.split(",")])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def spreadsheet(text):
    """An OpenDocument file with one sheet."""
    space = "urn:oasis:names:tc:opendocument:xmlns"
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = ("".join(map(cell.format, line.split(","))) for line in text.splitlines())
    rows = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{name}="{space}:{name}:1.0"' for name in ("office", "table", "text"))
    content = f'<office:document-content {spaces}><table:table table:name="data">{rows}'
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": content + "</table:table></office:document-content>",
    }
    return zipped(**parts)


PRICES = "I,MARKET,PRICE,1,TIME,PRICE\n" + "D,MARKET,PRICE,1,2030-01-01 00:00,81.5\n" * 300
MARKET = "I,MARKET,SUM,1,TIME,KINETIC,DAMPING\n" + tagged("D,MARKET,SUM,1,")
OTHER = "I,MARKET,FLOW,1,TIME,EXPORT,IMPORT\n" + tagged("D,MARKET,FLOW,1,", FIRST)
NAMED = {"columns": {"H": "KINETIC", "D": "DAMPING"}}
TWO_ROWS = "area,North,,South,\ntime,H,D,H,D\n" + ROWS.replace("\n", ",1,2\n")
UPPER = {"columns": {"H": "North H", "D": "North D"}}

#: The file, the keys, and what the warning must say ("" for none).
LAYOUTS = {
    "footer": (PLAIN + "\nExported on 2030-01-02. Provisional.\n", {}, "row 7 ('Exported"),
    "footer with commas": (PLAIN + "Provisional, unaudited, and late\n", {}, "row 6"),
    "padded footer": (PLAIN + ",,\nSource: the operator,,\n1) estimate,,\n", {}, "row 8"),
    "footer of keys and values": (PLAIN + "\nSource:,Operator,\nRows:,4,\n", {}, "row 7"),
    "footer under names": (CASES + "Source: the operator,,\n", {}, "row 6"),
    "footer with a quote": (PLAIN + '"Final" data\n', {}, "row 6"),
    "comments": (
        "# made up\n# time,H,D\n" + FIRST + "# new meter, see log\n" + SECOND,
        {},
        "row 5",
    ),
    "backslashes": ("\\\\Hourly report,,\n\\\\For 2030,,\n" + PLAIN, {}, ""),
    "preamble of numbers": ("Capacity,1200,50\nYear,2030,\n\n" + PLAIN, {}, ""),
    "quote in the title": ('"Final" data\n' + PLAIN, {}, ""),
    "units": ("time,H,D\n,s,p.u.\n" + ROWS, {}, "row 2 ('s, p.u.')"),
    "units in brackets": ("time,H,D\nUTC,[s],[1/Hz]\n" + ROWS, {}, "row 2"),
    "units under names": (CASES.replace("D\n", "D\n-,s,-\n"), {}, "row 2"),
    "units and a ruled line": ("time,H,D\n,s,%\n----,--,--\n" + ROWS, {}, "row 3"),
    "units by position": (european("time,x,y\n,s,MW\n" + ROWS), BY_PLACE, "row 2"),
    "units in the name": ("time,x,x\n,s,MW\n" + ROWS, {"columns": {"H": "x s", "D": "MW"}}, ""),
    "pandas index name": ("name,H,D\nsnapshot,,\n" + ROWS, {}, "row 2"),
    "merged cells over names": (TWO_ROWS, UPPER, ""),
    "merged cells in a workbook": (workbook(data=TWO_ROWS), UPPER, ""),
    "bus numbers over names": (
        TWO_ROWS.replace("North,,South,", "7,7,9,9"),
        {"columns": {"H": "7 H", "D": "7 D"}},
        "",
    ),
    "two rows and decimal commas": (european(TWO_ROWS), BY_PLACE, ""),
    "no header": (ROWS, BY_PLACE, ""),
    "no header, decimal commas": (european(ROWS), BY_PLACE, ""),
    "no header, a title": ("Demand in 2030\n" + ROWS, BY_PLACE, ""),
    "no header, names": (CASES[9:], BY_PLACE, ""),
    "no header, a gap first": (
        "2029-12-31 23:00,Bad,Bad\n" + ROWS,
        BY_PLACE | {"gaps": "skip"},
        "1 of 5",
    ),
    "no header, in a workbook": (workbook(data=ROWS), BY_PLACE, ""),
    "positions as text": (ROWS, {"columns": {"H": "2", "D": "3"}}, ""),
    "positions under a preamble": ("Capacity,1200,50\n\n" + CASES, BY_PLACE, "row 1"),
    "numbered by pandas": ("0,1,2\n" + ROWS, BY_PLACE, "is a position"),
    "numbered buses": (",101,102\n7,4.5,12\n8,3.25,9\n9,5,15\n10,2.75,8\n", BY_PLACE, ""),
    "named by digits": (
        "hour,1,2\n1,4.5,12\n2,3.25,9\n3,5,15\n4,2.75,8\n",
        {"columns": {"H": "1", "D": "2"}},
        "",
    ),
    "spaces": ("  t    H   D\n 0  4.5  12\n 1  3.25  9 \n 2  5  15\n 3 2.75 8\n", {}, ""),
    "spaces, no header": ("0 4.5e0 12\n1 3.25 9\n2 5 15\n3 2.75 8\n", BY_PLACE, ""),
    "record tags, no header": (
        "HDR,DEMAND\n" + tagged("VD,") + "FTR,4\n",
        {"columns": {"H": 3, "D": 4}},
        "FTR",
    ),
    "two kinds of record": (
        "HDR,ACTUAL\n" + tagged("ACT,") + "HDR,FORECAST\n" + tagged("FC,") + "FTR,8\n",
        {"columns": {"H": 3, "D": 4}, "where": {1: "ACT"}},
        "FORECAST",
    ),
    "tags named like parameters": (
        "C,Report\nH,time,H,D\nH,Date,Number,Number\n" + tagged("D,") + "T,4 lines\n",
        {},
        "4 lines",
    ),
    "tables before and after": (
        "C,X\n" + PRICES + MARKET + OTHER + "C,END,9\n",
        NAMED,
        "another table",
    ),
    "tagged table by position": (
        "C,X,Y\n" + MARKET + "C,END,9\n",
        {"columns": {"H": 6, "D": 7}},
        "END",
    ),
    "table of the same width after": (PLAIN + "\ntime,price,volume\n" + FIRST, {}, "rows 7 to 9"),
    "table after names": (CASES + "\nplant,size,age\nx,1,2\ny,3,4\n", {}, "rows 7 to 9"),
    "narrower table after": (PLAIN + "Prices\ntime,price\n0:00,4\n1:00,5\n", {}, "rows 7 to 9"),
    "table before": ("time,price,volume\n" + FIRST + "\n" + PLAIN, {}, ""),
    "table chosen by rows": (PLAIN + PLAIN + PLAIN, {"first_row": 6, "last_row": 10}, ""),
    "joined files": (
        "time,H,D\n,s,-\n" + FIRST + "\ufefftime,H,D\n,s,-\n" + SECOND,
        {},
        "repeated",
    ),
    "titled parts": ("Night\ntime,H,D\n" + FIRST + "\nDay\ntime,H,D\n" + SECOND, {}, "repeated"),
    "summaries": (PLAIN + "Average,3.9,11\nMax,5,15\nMin,2.75,8\n", {}, "'Average' in row 6"),
    "summaries on top": ("time,H,D\nMean,3.88,11\n" + ROWS, {}, "'Mean' in row 2"),
    "summaries of names": (CASES + "mean,3.875,11\nMaximum:,5,15\n", {}, "'mean' in row 6"),
    "total": (CASES + "Total,15.5,\n", {}, "'Total' in row 6"),
    "total without a label": (PLAIN + ",15.5,44\n", {}, "row 6"),
    "total in any language": (PLAIN + "Összesen,15.5,44\n", {}, "Összesen"),
    "daily totals": (
        "time,H,D\n" + FIRST + "Day total,7.75,21\n" + SECOND + "Day total,7.75,23\n",
        {},
        "row 4",
    ),
    "totals among hours": (
        "day,hour,H,D\n1,1,4.5,12\n1,2,3.25,9\n1,Day mean,3.88,10.5\n2,1,5,15\n2,2,2.75,8\n",
        {},
        "'Day mean' in row 4",
    ),
    "total in a parameter's column": ("H,D\n4.5,12\n3.25,9\n5,15\n2.75,8\nTotal,44\n", {}, "row 6"),
    "a unit that is a number": ("time,H,D\n,1000 s,1\n" + ROWS, {}, "row 2"),
    "totals in a workbook": (
        workbook(data=PLAIN + "Total,15.5,44\n\nFilters: none"),
        {},
        "'Total'",
    ),
    "cases named like summaries": (
        CASES.replace("summer", "Max wind").replace("autumn", "Min load"),
        {},
        "",
    ),
    "a case called Max": (CASES.replace("autumn", "Max"), {}, "may be summaries: 'Max'"),
    "rows still to come": (
        PLAIN + "2030-01-01 04:00\n2030-01-01 05:00,,\n",
        {"gaps": "skip"},
        "2 of 6",
    ),
    "marks of gaps": (
        PLAIN + "".join(f"2030-01-02 00:00,{x},1\n" for x in ("n/e", "-", "ND", "#DIV/0!", "NaN")),
        {"gaps": "skip"},
        "skipped 5 of 9 rows",
    ),
    "gzip": (gzip.compress(PLAIN.encode()), {}, ""),
    "bzip2": (bz2.compress(PLAIN.encode("utf-16")), {}, ""),
    "xz": (lzma.compress(PLAIN.encode()), {}, ""),
    "Zstandard": (pa.compress(PLAIN.encode(), "zstd", asbytes=True), {}, ""),
    "tar": (tarred(PLAIN.encode()), {}, ""),
    "zip with clutter": (
        zipped(**{"a/x.csv": PLAIN, "__MACOSX/x.csv": PLAIN, "README": "Hello"}),
        {},
        "",
    ),
    "zip with another table": (zipped(x=PLAIN, y="time,price,volume\n" + ROWS), {}, "not in 'y'"),
    "zip of a workbook": (zipped(x=workbook(notes="Made up", data=PLAIN)), {}, ""),
    "zip of zips": (
        zipped(a=zipped(x="time,H,D\n" + FIRST), b=zipped(x="time,H,D\n" + SECOND)),
        {"member": "*"},
        "",
    ),
    "one member": (zipped(**{"a/x.csv": "H,D\n1,2", "a/y.csv": PLAIN}), {"member": "y.csv"}, ""),
    "sheets joined": (
        workbook(m1="time,H,D\n" + FIRST, m2="time,H,D\n" + SECOND),
        {"sheet": "m*"},
        "",
    ),
    "OpenDocument": (spreadsheet(PLAIN), {}, ""),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_values_and_says_what_was_left(read, layout):
    content, options, expected = LAYOUTS[layout]
    table, said = read(content, **options)
    assert {name: table[name] for name in VALUES} == VALUES
    assert expected in said and bool(said) == bool(expected)


def test_scale_offset_and_sums(read):
    columns = {
        "H": {"column": "H", "scale": 1000, "offset": -500},
        "D": [{"column": "H", "scale": 2}, 3],
    }
    table, _ = read(PLAIN, columns=columns)
    assert (table["H"], table["D"]) == ([4000, 2750, 4500, 2250], [21, 15.5, 25, 13.5])
    assert list(table) == ["H", "D", "time"]


def test_carried_columns_get_names_of_their_own(read):
    table, _ = read("H,x,note,note\n1,2,a,b\n", ["H"], columns={"H": "x"})
    assert table == {"H": [2], "input_H": [1], "note_3": ["a"], "note_4": ["b"]}
    assert list(read(TWO_ROWS, **UPPER)[0]) == ["H", "D", "time", "South H", "South D"]
    assert list(read(TWO_ROWS, **UPPER, carry="time")[0]) == ["H", "D", "time"]
    assert list(read(TWO_ROWS, **UPPER, carry=[])[0]) == ["H", "D"]


def test_a_record_tag_is_not_taken_for_a_parameter(read):
    table, _ = read(tagged("D,"), columns={"H": 3}, absent="draw")
    assert table["H"] == VALUES["H"] and "D" not in table


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"zone": "SE"}, [2]),
        ({"zone": ["se", "FI"]}, [2, 3]),
        ({"zone": False}, [1]),  # NO, as YAML reads it
        ({"id": 7}, [1, 2]),
        ({"id": "07"}, [2]),
        ({"id": 7, "zone": "SE"}, [2]),
        ({"day": datetime(2030, 1, 2).date()}, [2, 3]),
    ],
)
def test_where(read, where, kept):
    text = "zone,id,day,H\nNO,7.0,2030/01/01,1\nSE,07,2030/01/02,2\n FI,8,2030/01/02,3\nDK,9,,x\n"
    assert read(text, ["H"], where=where)[0]["H"] == kept


def test_thousands(read):
    assert read("H;D\n12.345;1\n1.234,5;2\n") == ({"H": [12345, 1234.5], "D": [1, 2]}, "")
    assert read('H,D\n"1,23,456",1\n')[0]["H"] == [123456]
    table, said = read('H,D\n"1,200",0.5\n')
    assert table["H"] == [1200] and "seeds.decimal" in said


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN, {"columns": {"H": "tme"}}, "Did you mean 'time'.*1 'time', 2 'H', 3 'D'"),
        (PLAIN, {"columns": {"H": 4}}, "no column 4.*seeds.columns.H"),
        ("H (s),D\n1,2\n", {}, r"Did you mean 'H \(s\)'.*seeds.columns.*seeds.absent"),
        ("x,y\n1,2\n", {"absent": "draw"}, "no column 'H' or 'D'"),
        ("t,1,2\n3,4,5\n", {"columns": {"H": "1", "D": "3"}}, "no column '3'"),
        (TWO_ROWS, {}, "columns 2 and 4 are both named 'H'.*2 'North H'"),
        (CASES, {"where": {"case": "fall"}}, "'case': no row holds 'fall'.*seeds.where.*'autumn'"),
        (CASES, {"where": {"season": "x"}}, "no column 'season', which seeds.where"),
        ("H,D\n1,2\n1.2.3,4\n", {"gaps": "skip"}, "row 3, column 'H': '1.2.3' is not a number"),
        ("H,D\n1,\n2,-\n", {"gaps": "skip"}, "column 'D'.*No row has all its values"),
        ("H,D\n1e300,1\n", {"columns": {"H": {"column": 1, "scale": 1e9}}}, "H overflows"),
        (PLAIN, {"whole": ["H"]}, "row 2, column 'H': H = 4.5 is not a whole number.*integer"),
        (MARKET + MARKET.replace("SUM", "TRADE"), NAMED, "row 6: a second table"),
        ("I,A,B,1,TIME,KINETIC,DAMPING\n" + OTHER, NAMED, "no rows"),
        (zipped(a=PLAIN, b=PLAIN), {}, "'a', 'b'. Set seeds.member"),
        (zipped(a=PLAIN), {"member": "b"}, "no member 'b'"),
        (zipped(a="H,D\n1,x\n"), {}, "member 'a', row 2, column 'D'"),
        (zipped(a=PLAIN, b="H\n1\n"), {"member": "*", "absent": "draw"}, "'b' has no column for D"),
        (zipped(), {}, "no member"),
        ("날짜,수요\n1,2\n".encode("cp949"), {"columns": {"H": "수요"}}, "seeds.encoding.*'날짜'"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


@pytest.mark.parametrize("entry", [0, 1.5, True, [], {"scale": 2}, {"column": 1, "factor": 2}])
def test_bad_entries_name_their_key(read, entry):
    with pytest.raises(ConfigError, match=r"seeds\.columns\.H"):
        read(PLAIN, columns={"H": entry})


def test_a_solvers_whole_numbers_are_rounded(read):
    assert repr(read("H\n2.9999999\n-1e-9\n", ["H"], whole=["H"])[0]["H"]) == "[3.0, 0.0]"


def test_a_doubtful_code_page_is_reported(read):
    assert "seeds.encoding" in read("H,D,case\n1,2,台北\n".encode("cp950"))[1]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a=data), tarred])
def test_unpacking_has_a_limit(read, monkeypatch, pack):
    monkeypatch.setattr(archives, "MOST_UNPACKED_BYTES", 50_000)
    assert len(read(pack(b"H,D\n" + b"1,2\n" * 9000))[0]["H"]) == 9000
    with pytest.raises(DataError, match="unpacks to more than the limit"):
        read(pack(b"H,D\n" + b"1,2\n" * 15000))


def test_joined_members_keep_their_other_columns(read):
    table, _ = read(zipped(a="H,id,x\n1,7,2\n", b="H,id,x,y\n2,k,2.5,z\n"), ["H"], member="*")
    assert table == {"H": [1, 2], "id": ["7", "k"], "x": [2, 2.5], "y": [None, "z"]}


def test_workbook_errors_stay_text(read):
    assert read(workbook(data="H,D,note\n1,2,#N/A\n3,4,x"))[0]["note"] == ["#N/A", "x"]


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="It cannot write such a file.")
def test_parquet_rows_can_be_chosen_and_taken(read):
    views = pa.array(["a", "b", "a", "a"], pa.string_view())
    nested = pa.array([["x"]] * 4, pa.list_(pa.string_view()))
    table = pa.table({"x": [1, 2, None, 4], "case": views, "tags": nested})
    pq.write_table(table, stream := io.BytesIO())
    options = {"columns": {"H": 1}, "where": {"case": "a"}, "gaps": "skip"}
    table, said = read(stream.getvalue(), ["H"], **options)
    assert table == {"H": [1, 4], "case": ["a", "a"], "tags": [["x"], ["x"]]} and "row 3" in said


def test_a_frame_with_two_levels_of_columns(read):
    times = pd.date_range("2030-01-01", periods=4, freq="h", name="snapshot")
    frame = pd.concat({"p": pd.DataFrame(VALUES, times), "q": -pd.DataFrame(VALUES, times)}, axis=1)
    table, _ = read(frame.to_csv(), columns={"H": "p H", "D": "p D"})
    assert {name: table[name] for name in VALUES} == VALUES


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    values=st.lists(st.integers(-9999, 9999).map(lambda n: n / 100), min_size=2, max_size=8),
    title=st.sampled_from(["", "Report\n\n", "Report,,\n", "Year,2030\n"]),
    header=st.sampled_from(["", "time,load,wind\n", "time,load,wind\n,MW,MW\n"]),
    footer=st.sampled_from(["", "End\n", "\nSource: made up,,\n", "Total,1,2\n"]),
    dialect=st.sampled_from([str, european, lambda text: text.replace(",", "\t")]),
)
def test_every_row_is_read_once_by_position(
    tmp_path_factory, values, title, header, footer, dialect
):
    rows = "".join(f"2030-01-01 0{hour}:00,{value},7\n" for hour, value in enumerate(values))
    path = tmp_path_factory.getbasetemp() / "by-position.csv"
    path.write_text(dialect(title + header + rows + footer))
    with warnings.catch_warnings(action="ignore"):
        assert read_history(path, ["H"], columns={"H": 2})["H"].to_pylist() == values
