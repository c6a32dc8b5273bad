import csv
import gzip
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setwatt_host.errors import InputError
from setwatt_host.readers import Column, FileOptions, limits, read_table
from support.tables import as_csv, noted, refusal, workbook, write

COLUMNS = [Column("name"), Column("price", ("reg_ccp",))]
ROWS = [["name", "price"], ["Zoë", "1234.5"], ["b", "-2"]]
CLEAN = as_csv(ROWS)


def read(path, **options):
    return read_table(path, COLUMNS, FileOptions(**options))


def prices(folder, *cells, separator=",", **options):
    rows = [["name", "price"], *(["a", cell] for cell in cells)]
    return read(write(folder, as_csv(rows, separator)), **options)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_common_encoding_reads_alike(tmp_path, encoding):
    table = read(write(tmp_path, CLEAN, encoding=encoding))
    assert table.text("name") == ["Zoë", "b"]
    assert noted(table, "Windows-1252", "--encoding") == (encoding == "cp1252")


def test_a_named_code_page_is_used(tmp_path):
    path = write(tmp_path, "name,price\nЮг,1\n", encoding="cp1251")
    assert read(path, encoding="cp1251").text("name") == ["Юг"]
    with refusal("not valid utf-8"):
        read(path, encoding="utf-8")
    with refusal("--encoding", "'hex'"):
        read(path, encoding="hex")


@pytest.mark.parametrize(
    "text",
    [
        *(as_csv(ROWS, separator) for separator in ";\t|"),
        *(as_csv(ROWS, lineterminator=end) for end in ("\r\n", "\r", "\n\n", ",\n")),
        as_csv(ROWS, quoting=csv.QUOTE_ALL),
        CLEAN.rstrip(),
        CLEAN.replace(",", " , "),
        "sep=,\n" + CLEAN,
        "Prices; for; the; month\nname\nMade on:,4/13/2024\n\n" + CLEAN,
        CLEAN + ",\n \nTotal,1232.5\nEnd of Report\n",
        "name,price\nZoë,1234.5\nname,price\nb,-2\n",
        "name,price\n(text),$/MWh\nZoë,1234.5\nb,-2\n",
        "x,REG CCP ($/MWh), Name \n1,1234.5,Zoë\n2,-2,b\n",
        "C,Prices\nH,name,price\nH,String,$\nD,Zoë,1234.5\nD,b,-2\nT,2 lines\n",
    ],
)
def test_a_table_reads_alike_however_it_is_laid_out(tmp_path, text):
    table = read(write(tmp_path, text))
    assert table.text("name") == ["Zoë", "b"]
    assert table.decimals("price") == [Decimal("1234.5"), Decimal(-2)]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$1,234.50", "1234.5"),
        ("-$1,234.50", "-1234.5"),
        ("$ (12.25)", "-12.25"),
        ("($12.25)", "-12.25"),
        ("$ -", "0"),
        ("−3.5", "-3.5"),
        ("1.5E+03", "1500"),
        ("87.5%", "0.875"),
        ("1,234,567", "1234567"),
        ("1.234,5", "1234.5"),
        ("1\xa0234,5", "1234.5"),
        ("1'234.5", "1234.5"),
        ("0,125", "0.125"),
        ("1.234.567", "1234567"),
    ],
)
def test_numbers_read_as_spreadsheets_show_them(tmp_path, cell, value):
    table = prices(tmp_path, cell)
    assert table.decimals("price") == [Decimal(value)]
    assert table.floats("price").tolist() == [float(value)]


@pytest.mark.parametrize("cell", ["", "-", "Bad", "I/O Timeout", "#DIV/0!", "NaN", "inf"])
def test_a_cell_without_a_value_is_missing_and_never_zero(tmp_path, cell):
    table = prices(tmp_path, "1", cell)
    assert table.decimals("price") == [1, None]
    assert np.isnan(table.floats("price")).tolist() == [False, True]
    assert noted(table, "line 3", "missing") == bool(cell)


@pytest.mark.parametrize("cell", ["about 12", "1.2.3", "12,34,56.5", "(5", "€5", "1e999"])
def test_a_spoiled_number_is_refused_with_its_place(tmp_path, cell):
    with refusal("file.csv, line 3, column 'price'", repr(cell)):
        prices(tmp_path, "1.5", cell).decimals("price")


def test_other_numbers_settle_what_a_comma_or_a_point_means(tmp_path):
    assert prices(tmp_path, "1,234", "2.5").floats("price").tolist() == [1234, 2.5]
    assert prices(tmp_path, "1.234", "2,5").floats("price").tolist() == [1234, 2.5]
    with refusal("line 4", "decimal mark"):
        prices(tmp_path, "1.5", "2.5", "3,5").floats("price")


def test_an_unsettled_comma_is_refused_or_noted(tmp_path):
    with refusal("'1,234'", "--decimal comma"):
        prices(tmp_path, "1,234").floats("price")
    assert prices(tmp_path, "1,234", decimal="point").floats("price") == [1234]
    for cell in ("1,234", "1.234"):
        table = prices(tmp_path, cell, separator=";")
        assert table.floats("price") == [1.234]
        assert noted(table, "--decimal")


def test_a_workbooks_number_is_never_read_as_thousands(tmp_path):
    rows = [["name", "price"], ["a", 1.234], ["b", "2,5"], ["c", "3,5"]]
    with refusal("row 2", "decimal mark"):
        read(workbook(tmp_path, Prices=rows)).floats("price")


def test_the_first_sheet_with_the_table_is_read_and_the_others_are_named(tmp_path):
    path = workbook(tmp_path, About=[["Notes"]], May=ROWS, June=[ROWS[0], ["c", 0.1 + 0.2]])
    assert noted(read(path), "sheet 'May'", "--sheet takes 'June'")
    assert read(path, sheet="june").decimals("price") == [Decimal("0.3")]
    with refusal("no sheet 'July'", "'May', 'June'"):
        read(path, sheet="July")


def test_a_missing_column_is_named_beside_those_that_are_there(tmp_path):
    path = write(tmp_path, "Title\nname,cost\na,1\n")
    with refusal("line 2", "no column for price", "'cost'", "--prices-column price=HEADING"):
        read(path, flag_prefix="--prices-")
    assert read(path, columns={"price": "Cost"}).floats("price") == [1]
    with refusal("'prize'", "name, price"):
        read(path, columns={"prize": "cost"})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("name,price\n", "no rows"),
        ("name,price,Price\na,1,2\n", "could each be price"),
        ("name,price\n1,1,234.5\n", "line 2 has 3 cells"),
        ('name,price,x\na,1,"open\nb,2,\n', "line 2: a quotation mark"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        ("PK\x03\x04 cut off", "damaged workbook"),
        ("\x01\x02\0\0\0\x03\x04" * 9, "not text"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(tmp_path, text, words):
    with refusal("file.csv", words):
        read(write(tmp_path, text))


def test_what_is_not_a_table_is_refused_with_the_mend(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(CLEAN.encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    for name, words in [("a.gz", "Unpack"), ("a.zip", "Unpack"), ("b", "not exist"), ("", "path")]:
        with refusal(words):
            read(tmp_path / name)


def test_a_last_line_that_was_cut_off_is_set_aside(tmp_path):
    table = read(write(tmp_path, "name,price,x\na,12.5,\nb,12"))
    assert table.floats("price") == [12.5]
    assert noted(table, "line 3")


def test_a_message_holds_no_control_characters_from_the_file(tmp_path):
    with refusal(r"'\x1b[2J1'"):
        prices(tmp_path, "\x1b[2J1").floats("price")


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("FILE_BYTES", 20, "Split it"),
        ("ROWS", 2, "over 2 rows"),
        ("COLUMNS", 1, "over 1 columns"),
        ("CELL_CHARACTERS", 5, "over 5 characters"),
    ],
)
def test_each_limit_refuses_text_and_workbooks(tmp_path, monkeypatch, limit, value, words):
    monkeypatch.setattr(limits, limit, value)
    for path in (write(tmp_path, CLEAN), workbook(tmp_path, Prices=ROWS)):
        with refusal(words):
            read(path)


def test_a_stray_cell_far_away_is_refused_before_room_is_made_for_it(tmp_path):
    path = workbook(tmp_path, Prices=ROWS)
    book = openpyxl.load_workbook(path)
    book.active["ZZ900000"].number_format = "0.00"
    book.save(path)
    assert len(read(path)) == 2
    book.active["ZZ900000"] = 1
    book.save(path)
    with refusal("spans over 30,000,000 cells"):
        read(path)


def test_rows_keep_their_numbers_below_and_beside_empty_cells(tmp_path):
    rows = [[], [], *([None, *row] for row in ROWS), [], [None, "c", "about 3"]]
    with refusal("row 7, column 'price'"):
        read(workbook(tmp_path, Prices=rows)).floats("price")


def test_a_row_beyond_excels_last_is_refused(tmp_path):
    path = tmp_path / "far.xlsx"
    with (
        zipfile.ZipFile(workbook(tmp_path, Prices=ROWS)) as sound,
        zipfile.ZipFile(path, "w") as far,
    ):
        for name in sound.namelist():
            far.writestr(name, sound.read(name).replace(b'<row r="3"', b'<row r="900000000"'))
    with refusal("beyond Excel's last"):
        read(path)


def test_an_endless_line_and_a_swollen_workbook_are_refused(tmp_path, monkeypatch):
    with refusal("line of over 1 MiB"):
        read(write(tmp_path, CLEAN + "9" * 2 * limits.MIB))
    monkeypatch.setattr(limits, "WORKBOOK_EXPANDED_BYTES", 10_000)
    with refusal("expands to over"):
        read(workbook(tmp_path, Prices=ROWS))


def test_a_workbook_that_is_compressed_like_no_real_one_is_refused_unread(tmp_path):
    path = workbook(tmp_path, Prices=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", "<c/>" * 1_000_000)
    with refusal("100 times its size"):
        read(path)


ODD_LINES = ["", " 7 , 8 ", "Total,9", '"x\ny",3', "5", "5,6,", "é,1", "name,price", "4,Bad"]
ODD_LINES += ['"6","7.5"', '"8,9",1', '2, "3"', '"a""b",1', "\ufeff3,4", "3\t,\xa04"]


@given(
    st.dictionaries(st.integers(0, 399), st.sampled_from(ODD_LINES), max_size=6),
    st.sampled_from(["\n", "\r\n"]),
)
def test_property_the_fast_path_reads_what_the_csv_rules_do(tmp_path_factory, odd, end):
    lines = ["name,price", *(odd.get(n, f"{n},{n}.5") for n in range(400))]
    folder = tmp_path_factory.mktemp("fast")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("setwatt_host.readers.text_files._BLOCK_CHARACTERS", 100)
        fast = read(write(folder, end.join(lines) + end))
    # A lone carriage return is never plain.
    slow = read(write(folder, "\r".join(lines) + "\r"))
    assert fast.lines.tolist() == slow.lines.tolist()
    assert fast.text("name") == slow.text("name")
    assert fast.decimals("price") == slow.decimals("price")


@given(st.binary(max_size=60) | st.text('0123456789,;."\n\r -$(e\0é', max_size=60).map(str.encode))
def test_property_any_bytes_are_read_or_refused_in_words(tmp_path_factory, body):
    path = tmp_path_factory.mktemp("bytes") / "file.csv"
    path.write_bytes(b"name,price\n" + body)
    try:
        table = read(path)
        exact, floats = table.decimals("price"), table.floats("price")
    except InputError as error:
        assert "file.csv" in str(error)
    else:
        np.testing.assert_array_equal(floats, [np.nan if x is None else float(x) for x in exact])
