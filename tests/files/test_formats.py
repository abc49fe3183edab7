"""Encodings, separators, numbers, workbooks and size limits."""

import datetime
import io
import re
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kfjax._files import limits
from kfjax._files.table import read_table
from tests.files.samples import ANNUAL, ANNUAL_VALUES, LEDGER, STATISTICAL_OFFICE, read, workbook

SAME_AS_ANNUAL = {
    "utf-8 with a mark": ANNUAL.encode("utf-8-sig"),
    "utf-16": ANNUAL.encode("utf-16"),
    "utf-16 without a mark": ANNUAL.encode("utf-16-be"),
    "utf-32": ANNUAL.encode("utf-32"),
    "windows line ends": ANNUAL.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": ANNUAL.replace("\n", "\r"),
    "tabs": ANNUAL.replace(",", "\t"),
    "spaces": ANNUAL.replace(",", " "),
    "spaces and decimal commas": ANNUAL.replace(",", "  ").replace(".", ","),
    "spaces after commas": ANNUAL.replace(",", ", "),
    "semicolons": ANNUAL.replace(",", ";"),
    "decimal commas": ANNUAL.replace(",", ";").replace(".", ","),
    "declared separator": "sep=~\n" + ANNUAL.replace(",", "~"),
    "markdown": "|year|value|\n|---|--:|\n|2001|8.5|\n|2002|1009.25|\n|2003|-7.5|\n|2004|10|",
    "thousands commas": ANNUAL.replace("1009.25", '"1,009.25"'),
    "thousands points": "year;value\n2001;8,5\n2002;1.009,25\n2003;-7,5\n2004;10",
    "thousands spaces": "year;value\n2001;8,5\n2002;1\u202f009,25\n2003;−7,5\n2004;10",
    "thousands apostrophes": ANNUAL.replace("1009", "1’009"),
    "aligned thousands": "year   value\n2001   8.5\n2002   1 009.25\n2003   -7.5\n2004   10",
    "quoted decimal commas": 'year,value\n2001,"8,5"\n2002,"1009,25"\n2003,"-7,5"\n2004,10',
    "flags": "year,value\n2001,8.5¹\n2002,$1009.25\n2003,-7.5 p\n2004*,10*",
    "exponents": "year,value\n2001,.85E1\n2002,1.00925D+03\n2003,-75e-1\n2004,+10.",
    "unclosed quote": '"A title\n' + ANNUAL,
    "R row names": '"year" "value"\n"1" 2001 8.5\n"2" 2002 1009.25\n"3" 2003 -7.5\n"4" 2004 10',
    "row numbers from pandas": ",year,value\n0,2001,8.5\n1,2002,1009.25\n2,2003,-7.5\n3,2004,10",
}


@pytest.mark.parametrize("content", SAME_AS_ANNUAL.values(), ids=SAME_AS_ANNUAL)
def test_every_spelling_gives_the_clean_result(content):
    series = read(content).series
    assert series.name == "value"
    assert series.to_dict() == dict(zip(range(2001, 2005), ANNUAL_VALUES, strict=True))


def test_paths_streams_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "a b.CSV"
    path.write_text(ANNUAL)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(ANNUAL.encode("utf-16"))))
    for source in (path, str(path), io.StringIO(ANNUAL), "-"):
        assert read_table(source).series.tolist() == ANNUAL_VALUES
    for source in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(ValueError, match="cannot be read"):
            read_table(source)


@pytest.mark.parametrize("page", ["cp1252", "mac_roman", "cp850"])
def test_month_names_settle_the_code_page(page):
    table = read(STATISTICAL_OFFICE.encode(page), column="PREISINDEX")
    assert table.series["2021-03"] == 101
    assert page in table.description


def test_other_scripts_are_detected_or_named():
    name = "Средняя температура воздуха"
    content = ANNUAL.replace("value", name).encode("cp1251")
    assert read(content).series.name == name
    assert read(content, encoding="cp1251").series.name == name
    with pytest.raises(ValueError, match="line 1 is not valid utf-8.*--encoding"):
        read(content, encoding="utf-8")
    with pytest.raises(ValueError, match="--encoding 'klingon' is unknown"):
        read(content, encoding="klingon")


@pytest.mark.parametrize("content", ["year;y\n2001;1.234\n2002;2.500", "t\ty\n1\t1.234\n2\t987"])
def test_a_mark_that_could_be_either_needs_the_option(content):
    with pytest.raises(ValueError, match="line 2: '1.234'.*--decimal"):
        read(content)
    assert read(content, decimal=".").series.iloc[0] == 1.234
    assert read(content, decimal=",").series.iloc[0] == 1234


def test_the_separator_and_other_columns_settle_the_mark():
    table = read("year;y\n2001;8,908\n2002;8,300")
    assert table.series.tolist() == [8.908, 8.3]
    assert "decimal comma" in table.description
    assert read("year;y;z\n2001;8.908;1,5\n2002;8.300;2", column="y").series[2001] == 8908
    with pytest.warns(UserWarning, match="line 2.*thousands.*--decimal"):
        assert read('year,y\n2001,"8,908"\n2002,"8,300"').series[2001] == 8908


def test_one_column_with_decimal_commas_is_not_two():
    assert read("value\n8,5\n7,25\n9\n8,75").series.tolist() == [8.5, 7.25, 9, 8.75]
    assert read("2001,5\n2002,25\n2003,7").series.to_dict() == {2001: 5, 2002: 25, 2003: 7}


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", "null", ".", "..", "...", "…", "-", ":", ": c", "***", "#N/A"]
)
def test_usual_missing_marks(mark):
    assert_array_equal(read(ANNUAL.replace("1009.25", mark)).series, [8.5, np.nan, -7.5, 10])


@pytest.mark.parametrize("missing", [[-99.9, "GONE"], ["-99,90", "gone"]])
def test_missing_adds_codes(missing):
    series = read("t;y\n1;1,5\n2;-99,9\n3;Gone\n4;2", missing=missing).series
    assert_array_equal(series, [1.5, np.nan, np.nan, 2])


@pytest.mark.parametrize("code", ["-99.9", "-9999", "999.9", "1e+36"])
def test_a_far_code_draws_a_warning(code):
    content = ANNUAL.replace("1009.25", code)
    with pytest.warns(UserWarning, match="line 3.*--missing=") as caught:
        assert read(content).series[2002] == float(code)
    assert str(caught[0].message).endswith(f"--missing={code}")
    assert np.isnan(read(content, missing=code).series[2002])


def test_a_near_value_is_no_code():
    assert read("t,y\n1,98.1\n2,99.9\n3,101.5").series[2] == 99.9


@pytest.mark.parametrize("line", [2, 3, 5])
@pytest.mark.parametrize("cell", ["about 5", "inf", "1e999", "1.2.3", "<0.1", "5½"])
def test_a_bad_value_is_refused_wherever_it_stands(line, cell):
    lines = ANNUAL.splitlines()
    lines[line - 1] = lines[line - 1][:5] + cell
    with pytest.raises(ValueError, match=f"line {line}: .*--missing"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"year,value\n", "no rows of numbers"),
        (b"year\n2001\n2002\n2003\n", "no column of numbers"),
        (b"year,value\n2001,\n2002,\n2003,\n", "has no values"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        (b"<!DOCTYPE html><p>404", "web page"),
        (b"PK\x03\x04 broken", "damaged workbook"),
        (b"year,value\n2001,1\n2002,2\0", "line 3 holds binary data"),
        (b"year,value\n2001,1\n2002,1,234\n2003,3", "line 3 has 3 cells"),
        (b"year,value\n2001,1,5\n2002,2,5\n2003,3,5", "line 2 has 3 cells"),
        (b"year;value\n2001;1,5\n2002;2.5\n2003;3,5", "line 3.*--decimal"),
    ],
)
def test_what_is_no_table_is_refused(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


ROWS = [["Date", "Sales"], *([datetime.date(2020, n, 1), n + 0.125] for n in range(1, 5))]


def test_a_workbook_with_notes_and_margins():
    data = [[None, "Shop"], [], *([None, *row] for row in ROWS), [None, "Total", 10.5]]
    table = read(workbook(Notes=[["Read me"], ["Version", 2]], Data=data), decimal=",")
    assert table.series.tolist() == [1.125, 2.125, 3.125, 4.125]
    assert table.description.startswith("Read column 'Sales': 2020-01 to 2020-04, monthly")
    assert table.title == "Shop"


def test_several_sheets_need_the_option():
    content = workbook(North=ROWS, South=ROWS[:-1])
    with pytest.raises(ValueError, match="'North', 'South'.*--sheet"):
        read(content)
    assert len(read(content, sheet="south").series) == len(read(content, sheet=2).series) == 3
    with pytest.raises(ValueError, match="no sheet 'East'"):
        read(content, sheet="East")


def test_a_workbook_is_measured_before_it_is_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_001)
    with pytest.raises(ValueError, match="100,000 bytes in the unpacked workbook"):
        read(buffer.getvalue())


@pytest.mark.parametrize("limit", ["FILE_BYTES", "LINES", "COLUMNS", "CELLS", "PERIODS"])
@pytest.mark.parametrize("separator", [",", " "])
def test_limits(monkeypatch, limit, separator):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match="limit of 2"):
        read("t,a,b,c\n1,5,6,7\n2,5,6,7\n3,5,6,7\n".replace(",", separator), column="a")


@pytest.mark.parametrize(
    "amount",
    ["(1,234.50)", "$(1,234.50)", "($1,234.50)", "( 1,234.50 )", "-$1,234.50", "$ -1,234.50"]
    + ["1,234.50-", "(1,234.50) €", "(1,234.50%)", "EUR -1,234.50", "-1 234.50 kr", "- £1,234.5"],
)
@pytest.mark.parametrize("line", [2, 3, 5])
def test_negative_amounts(amount, line):
    lines = ANNUAL.splitlines()
    lines[line - 1] = f'{lines[line - 1][:5]}"{amount}"'
    assert read("\n".join(lines)).series.iloc[line - 2] == -1234.5


def test_a_ledger():
    table = read(LEDGER)
    assert table.series.tolist() == [1200.5, -1234, 0, -75.25]
    assert "1 annual row left out" in table.description
    assert read(LEDGER, frequency="annual").series.to_dict() == {2019: -33.5}
    assert read("t;y\n1;(1.234,50)\n2;CHF 20,-\n3;7,5-").series.tolist() == [-1234.5, 20, -7.5]
    assert read("y\n(5)\n(2)\n7\n(1)").series.tolist() == [-5, -2, 7, -1]
    with pytest.warns(UserWarning, match="line 3: '-'.*accountants.*zero"):
        read("t,y\n1,(5)\n2,-\n3,7")
    with pytest.raises(ValueError, match="line 3: the sign of '5 CR'"):
        read("t,y\n1,4\n2,5 CR\n3,7")
    for cell in ("5 dr", "5 cr", "1.1 bn"):
        with pytest.raises(ValueError, match=f"line 3: .*'{cell}'"):
            read(f"t,y\n1,900\n2,{cell}\n3,7")


@pytest.mark.parametrize("cell", ["(-5)", "-(5)", "(5", "5$5", "$$5", "-5-"])
def test_what_is_no_amount(cell):
    with pytest.raises(ValueError, match="line 3.*not a finite number"):
        read(ANNUAL.replace("1009.25", cell))


def test_numbers_of_columns_and_footnotes_are_no_amounts():
    text = ANNUAL.replace("value\n", "value\n(1),(2)\n") + "(1),provisional\n(2)\n"
    assert read(text).series.tolist() == ANNUAL_VALUES


def rewritten(content, old, new, member="xl/worksheets/sheet1.xml"):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member], count = re.subn(old, new, members[member])
    assert count
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def test_day_numbers_count_from_the_epoch_of_the_workbook():
    content = workbook(Data=[["date", "y"], [43830, 1], [43831, 2], [43832, 4]])
    assert str(read(content).series.index[0].date()) == "2019-12-31"
    content = rewritten(
        content, b"<workbookPr[^>]*>", b'<workbookPr date1904="1"/>', "xl/workbook.xml"
    )
    assert str(read(content).series.index[0].date()) == "2024-01-01"


NO_RESULT = rb"<v ?/>|<v></v>"


def test_formulas_that_were_never_calculated():
    rows = [["year", "a", "b"], [2001, 1, 5], [2002, 2, "=B3*2"], [2003, 3, 7]]
    content = workbook(Data=rows)
    for unfinished in content, rewritten(content, NO_RESULT, b"<v>0</v>"):
        for options in {}, {"column": "b"}, {"column": "a", "regressors": "b"}:
            with pytest.raises(ValueError, match="cell C3 .* never calculated; open .* save it$"):
                read(unfinished, **options)
        assert read(unfinished, column="a").series.tolist() == [1, 2, 3]
    assert read(rewritten(content, NO_RESULT, b"<v>4</v>"), column="b").series[2002] == 4
    empty_text = rewritten(content, b'<c r="C3"', b'<c r="C3" t="str"')
    assert np.isnan(read(empty_text, column="b").series[2002])


@pytest.mark.parametrize(
    "rows",
    [
        [["year", "y"], [2001, 5], ["=A2+1", 6], ["=A3+1", 8]],
        [["year", "y"], [2001, "=1"], [2002, "=2"], [2003, "=3"]],
        [["year", "y"], [2001, 5], [2002, 6], ["=A3+1", "=B3"]],
        [["name", 2001, 2002, 2003, 2004], ["y", 1, 2, "=C2", 4]],
        [["name", 2001, "=B1+1", "=C1+1", "=D1+1"], ["y", 1, 2, 3, 4]],
    ],
)
@pytest.mark.parametrize("column", [None, "y"])
def test_formulas_anywhere_in_the_series(rows, column):
    with pytest.raises(ValueError, match="never calculated"):
        read(workbook(Data=rows), column=column)


def test_a_total_need_not_be_calculated():
    assert len(read(workbook(Data=[*ROWS, ["Total", "=SUM(B2:B5)"]])).series) == 4


def test_rows_are_counted_before_a_workbook_is_loaded(monkeypatch):
    content = workbook(Long=ROWS * 3, Short=ROWS)
    monkeypatch.setattr(limits, "LINES", 10)
    assert len(read(content, sheet="Short").series) == 4
    monkeypatch.delattr("openpyxl.reader.excel.ExcelReader.read")
    with pytest.raises(ValueError, match="limit of 10 rows"):
        read(content)


def test_a_workbook_with_formulas_is_opened_once(monkeypatch):
    content = workbook(Data=[*ROWS, ["Total", "=SUM(B2:B5)"]])
    opened, open_archive = [], zipfile.ZipFile.__init__
    count = lambda *arguments: opened.append(open_archive(*arguments))
    monkeypatch.setattr(zipfile.ZipFile, "__init__", count)
    assert len(read(content).series) == 4 and len(opened) == 1


def test_formulas_are_found_in_cells_without_coordinates():
    content = workbook(Data=[["year", "y"], [2001, 5], [2002, "=B2*2"], [2003, 7]])
    with pytest.raises(ValueError, match="cell B3 .* never calculated"):
        read(rewritten(content, rb' r="[A-Z]*\d+"', b""))
