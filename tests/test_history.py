"""Operating-point histories, as programs write them and as people save them."""

import csv
import gzip
import zipfile
from datetime import datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freqbound.errors import DataError
from freqbound.histories import read_history

pytestmark = pytest.mark.filterwarnings("error::freqbound.histories.HistoryWarning")

CLEAN = "case,H,P_load,wind\nZürich,4.5,1200,0.25\n007,3.125,-950.5,1.5\n"
EXPECTED = {
    "H": [4.5, 3.125],
    "P_load": [1200.0, -950.5],
    "case": ["Zürich", "007"],
    "wind": [0.25, 1.5],
}


@pytest.fixture
def read(tmp_path):
    """Read text, bytes or a file as a history of H and D."""

    def read(content, parameters=("H", "D"), **options):
        if isinstance(content, str | bytes):
            data = content.encode() if isinstance(content, str) else content
            content = tmp_path / "points.csv"
            content.write_bytes(data)
        return read_history(content, parameters, **options).to_pydict()

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "points.xlsx")
        return tmp_path / "points.xlsx"

    return workbook


def edit_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(old, new))
    return path


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces after commas": CLEAN.replace(",", ", "),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\r\n,,,\r\n \r\n") + "\x1a",
    "title": "sep=,\nDispatch; H, 2024\n\n" + CLEAN,
    "header spelling": CLEAN.replace("H,P_load", " h ,P Load"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "number spellings": CLEAN.replace("1200", '"1,200.0"').replace("-950.5", "−9.505E+2 "),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_clean_result(read, form):
    assert list(read(SAVED[form], ["H", "P_load"]).items()) == list(EXPECTED.items())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("H,D\n", "no rows"),
        ("Title\n\nH,D\n1,2\n\n3,\n", "row 6, column 'D': the value is missing"),
        ('H,D,"a\nb"\n1,2,"c\nd"\nx,2,e\n', "row 5, column 'H': 'x' is not a number"),
        ("H,D\n1,nan\n", "row 2, column 'D': nan is not a finite"),
        ("H,D\n1,1e999\n", "row 2, column 'D': inf is not a finite"),
        ("H,D\n1,1_0\n", "row 2, column 'D': '1_0' is not a number"),
        ("H,Dd\n1,2\n", "row 1: the header has no column 'D'. Did you mean 'Dd'"),
        ("H,D,H\n1,2,3\n", "row 1: columns 1 and 3 are both named 'H'"),
        ("H,D,a\n1,2,x\n1,2\n", "row 3, column 'a': the header has 3 cells, but this row has 2"),
        ("H,D\n1,2,5\n", "row 2, column 3: the header has 2 cells"),
        ("H,D,a\n1,2,\n1,5,2,\n", "row 3, column 4"),
        ("H,D,a\n1,5,2,\n1,2,\n", "row 2, column 4"),
        ('H,D,a\n1,2,"x\n3,4,y\n', "row 2: .*unclosed quote"),
        ('H,D,a\n1,2,"\n3,4,"\n', "row 2, column 'a': a quote opens here"),
        ("1,2\nH,D\n3,4\n", "row 1: this looks like an operating point"),
        ("H\tD\n1,234\t2\n", "row 2, column 'H': '1,234' is ambiguous.*seeds.decimal"),
        ("H;D\n1.234;2\n", "row 2, column 'H': '1.234' is ambiguous"),
        ("H\tD\n950\t1\n1.050\t2\n", "row 3, column 'H': '1.050' is ambiguous"),
        ("H\tD\n1.234\t2\n3\t0,5\n", "row 2, column 'H': '1.234' does not have the decimal mark"),
        (b"\0\1\2\3" * 9 + b"\xff" * 99, "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1\x15 cut short", "damaged"),
        (gzip.compress(b"H,D\n1,2\n", mtime=0)[:-9], "cut short"),
        ("H;D\n1.5;2\n3;0,5\n", "row 3, column 'D': '0,5' does not have the decimal mark"),
        ("H,D\n4.5 s,2\n1,2\n", "row 2, column 'H': '4.5 s' is not a number"),
        ("case,H,D\nx,1,2\ny,,\n", "row 3, column 'H': the value is missing.*seeds.gaps"),
        ("case,H,D\nx,N/A,N/A\ny,1,2\n", "row 2, column 'H': 'N/A'.*seeds.gaps"),
        ("case,H,D\nx,1,2\ny,off,out\nz,1,2\n", "row 3, column 'H': 'off'.*seeds.gaps"),
        ("t,H,D\n0:00,1,2\n1:00,3", "row 3, column 'D': the header has 3 cells"),
        ("t,H,D\n0:00,1,2\n\nD,H,t\n3,4,0:00\n", "row 4: a second table.*seeds.first_row"),
        ("1,2\n3,4\n", "no header.*seeds.columns"),
        ('{"data": [{"H": 1}]}', "is JSON"),
        ("<html><table><tr><td>H", "web page"),
        (b"\x89HDF\r\n", "netCDF"),
    ],
)
def test_faults_are_located(read, content, message):
    with pytest.raises(DataError, match=rf"points\.csv.*{message}"):
        read(content)


def test_missing_file(read, tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv cannot be read.*seeds\.file"):
        read(tmp_path / "absent.csv")


def test_decimal_option(read):
    assert read("H;D\n1.234;2,5\n", decimal=",") == {"H": [1234.0], "D": [2.5]}
    assert read("H;D\n1.234;2,500\n", decimal=".") == {"H": [1.234], "D": [2500.0]}
    with pytest.raises(DataError, match=r"row 2, column 'H'.*seeds\.decimal"):
        read("H;D\n0.5;2\n", decimal=",")


def test_single_column_keeps_decimal_commas(read):
    assert read("H\n1,5\n2\n", ["H"]) == {"H": [1.5, 2.0]}


def test_long_file_is_judged_as_a_whole(read):
    rows = "H\tD\tid\n" + "1,234\t2\t7\n" * 9000
    table = read(rows + "0,5\t2\t007\n")
    assert (table["H"][0], table["id"][0], table["id"][-1]) == (1.234, "7", "007")
    with pytest.raises(DataError, match="row 9002, column 'D'"):
        read(rows + "0,5\tx\t7\n")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Москва", "cp1251"), ("Łódź", "cp1250"), ("Zürich", "mac-roman")),
        *(("東京", "cp932"), ("야간", "cp949"), ("负荷", "gbk"), ("尖峰", "cp950")),
    ],
)
def test_other_code_pages_need_the_option(read, name, encoding):
    content = f"H,D,case\n1,2,{name}\n".encode(encoding)
    with pytest.raises(DataError, match=r"row 2, column 'case'.*seeds\.encoding"):
        read(content)
    assert read(content, encoding=encoding)["case"] == [name]


@pytest.mark.parametrize(
    "name",
    ["äöüß", "São João – 20 °C", "l’Île, 5 €", "SÜD m²", "Ærø", "°C", "£/MWh", "© RTE", "Größe"],
)
def test_western_text_needs_no_option(read, name):
    assert read(f"H;D;case\n1;2;{name}\n".encode("cp1252"))["case"] == [name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "hex", "klingon"])
def test_wrong_encoding_option(read, encoding):
    with pytest.raises(DataError, match=r"seeds\.encoding"):
        read("H,D,case\n1,2,Süd\n".encode("cp1252"), encoding=encoding)


def test_names_that_differ_by_case(read):
    assert read("r,R\n1,2\n", ["R", "r"]) == {"R": [2.0], "r": [1.0]}
    assert read("r,R\n1,2\n", ["R"]) == {"R": [2.0], "r": [1.0]}
    with pytest.raises(DataError, match="no column 'r'"):
        read("R,x\n1,2\n", ["R", "r"])
    with pytest.raises(DataError, match="'tg' could be the parameter 'Tg' or 'TG'"):
        read("tg\n1\n", ["Tg", "TG"])


@pytest.mark.parametrize(
    "text", ["007", "NA", "nan", "=1+1", "1e5", "1.10", "+1", " 1", "0x1F", "2.0", "9" * 20]
)
def test_extra_text_is_unaltered(read, text):
    assert read(f"H,D,a\n1,2,{text}\n1,2,2\n1,2,\n")["a"] == [text, "2", None]


def test_exported_frame(read):
    frame = pd.DataFrame({"H": [0.1, 2], "D": [1, 2], "nadir": [1e-05, None], "n": [3.0, 4.5]})
    assert read(frame.to_csv()) == {
        "H": [0.1, 2.0],
        "D": [1.0, 2.0],
        "column_1": [0, 1],
        "nadir": [1e-05, None],
        "n": [3.0, 4.5],
    }


FLOATS = st.floats(allow_nan=False, allow_infinity=False)
NOTES = st.text(st.characters(codec="utf-8", exclude_characters="\0")).map("note {}".format)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    rows=st.lists(st.tuples(FLOATS, NOTES, FLOATS), min_size=1, max_size=5),
    dialect=st.sampled_from([",.", "\t.", ";,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_round_trip(tmp_path_factory, rows, dialect, encoding):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    delimiter, mark = dialect
    with path.open("w", encoding=encoding, newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter)
        writer.writerow(["H", "note", "x"])
        for h, note, x in rows:
            writer.writerow([repr(h).replace(".", mark), note, repr(x).replace(".", mark)])
    table = read_history(path, ["H"]).select(["H", "note", "x"])
    assert repr([tuple(row.values()) for row in table.to_pylist()]) == repr(rows)


def test_parquet_keeps_types_and_index(tmp_path):
    times = pd.date_range("2024-01-01", periods=2, tz="UTC", name="time")
    frame = pd.DataFrame({"case": pd.Categorical(["a", "b"]), "h": [1, 2]}, index=times)
    frame.to_parquet(path := tmp_path / "points.parquet")
    table = read_history(path, ["H"])
    assert table.column_names == ["H", "case", "time"]
    assert table["H"].equals(pa.chunked_array([[1.0, 2.0]]))
    assert table.select([1, 2]).equals(pq.read_table(path, columns=["case", "time"]))
    frame.set_axis(pd.RangeIndex(5, 7, name="hour")).to_parquet(path)
    assert read_history(path, ["H"])["hour"].to_pylist() == [5, 6]


def test_parquet_values(read, tmp_path):
    path = tmp_path / "points.parquet"
    columns = {
        "H": [Decimal("0.3"), Decimal(2)],
        "D": ["1.5", "2"],
        "x": [1, None],
        "y": [True] * 2,
    }
    pq.write_table(pa.table(columns), path)
    assert read(path) == columns | {"H": [0.3, 2.0], "D": [1.5, 2.0]}
    with pytest.raises(DataError, match="row 2, column 'x': the value is missing"):
        read(path, ["x"])
    with pytest.raises(DataError, match=r"row 1, column 'y'.*not a number"):
        read(path, ["y"])


def test_workbook(read, workbook):
    noon = datetime(2024, 1, 2, 12)
    rows = [["Title"], [], [None, "time", " h", "D", "id"], [None, noon, 4, "0,5", "007"], []]
    path = workbook(notes=[["Exported on Monday"]], data=[*rows, [None, None, 2.5, 1, 8, True]])
    assert read(path) == {
        "H": [4.0, 2.5],
        "D": [0.5, 1.0],
        "time": [noon, None],
        "id": ["007", "8"],
        "column_6": [None, True],
    }


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "missing"),
        (True, "not a number"),
        ("#N/A", "not a number"),
        (datetime(2024, 5, 1), "not a number"),
        ("=1+1", "no saved result"),
    ],
)
def test_workbook_faults(read, workbook, value, message):
    with pytest.raises(DataError, match=rf"xlsx, sheet 'data', row 4, column 'D': .*{message}"):
        read(workbook(data=[["H", "D"], [1, 2], [], [3, value]]))


def test_formula_results(read, workbook):
    def saved(result):
        path = workbook(data=[["H", "D"], [0, "=1+1"]])
        with zipfile.ZipFile(path) as archive:
            empty = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet1.xml") else b"<v></v>"
        return edit_sheet(path, empty, b"<v>%d</v>" % result)

    assert read(saved(2)) == {"H": [0.0], "D": [2.0]}
    with pytest.raises(DataError, match="no saved result"):
        read(saved(0))


def test_understated_sheet_size(read, workbook):
    path = workbook(data=[["H", "D"], [1, 2], [3, 4]])
    assert read(edit_sheet(path, b"A1:B3", b"A1:A2")) == {"H": [1.0, 3.0], "D": [2.0, 4.0]}


def test_several_sheets(read, workbook):
    path = workbook(winter=[["H", "D"], [1, 2]], summer=[["H", "D"], [3, 4]])
    assert read(path, sheet="summer") == {"H": [3.0], "D": [4.0]}
    with pytest.raises(DataError, match=r"'winter', 'summer'\. Set seeds\.sheet"):
        read(path)
    with pytest.raises(DataError, match="Did you mean 'summer'"):
        read(path, sheet="sumer")
