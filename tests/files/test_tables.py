import zipfile

import openpyxl
import pytest

from jaxproj.errors import InputError
from jaxproj.files.numbers import YEAR
from jaxproj.files.tables import read_table, read_tables
from jaxproj.files.text import decode, read_text
from jaxproj.files.workbook import read_sheets

CLEAN = "year,age,catch,share\n2003,8,1234.5,0.25\n2004,9,2000000,0.5\n"
FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "trailing tabs": CLEAN.replace(",", "\t").replace("\n", "\t\t\n"),
    "aligned by spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'year,age,catch,share\n2003,8,"1234,5","0,25"\n2004,9,2000000,"0,5"\n',
    "thousands by commas": CLEAN.replace("1234.5", '"1,234.5"').replace("2000000", '"2,000,000"'),
    "thousands by points": "year;age;catch;share\n2003;8;1.234,5;0,25\n2004;9;2.000.000;0,5\n",
    "thousands by hard spaces": CLEAN.replace("1234", "1\u00a0234").replace("2000000", "2\u202f000\u202f000"),
    "percent signs": CLEAN.replace("0.25", "25%").replace("0.5", "50 %"),
    "full-width digits": CLEAN.replace("1234.5", "\uff11\uff12\uff13\uff14\uff0e\uff15"),
    "exponents": CLEAN.replace("2000000", "2e+006"),
    "title": "Catches, as revised\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "untidy headers": CLEAN.replace("year,age,catch", " YEAR , Age,Catch "),
    "other order": "share,catch,age,year\n0.25,1234.5,8,2003\n0.5,2000000,9,2004\n",
    "write.csv": '"","year","age","catch","share"\n"1",2003,8,1234.5,0.25\n"2",2004,9,2e+06,0.5\n',
    "write.table": '"year" "age" "catch" "share"\n"1" 2003 8 1234.5 0.25\n"2" 2004 9 2e+06 0.5\n',
    "plus group": CLEAN.replace(",9,", ",9+,"),
    "float years": CLEAN.replace("2004", "2004.0"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
}
EXPECTED = [[2003, 2004], [8, 9], [1234.5, 2e6], [0.25, 0.5]]


def read(path):
    table = read_table(path, ("year", "catch"))
    columns = table.integers("year", YEAR), table.ages(), table.numbers("catch"), table.numbers("share")
    table.refuse_repeats(year=columns[0])
    return [column.tolist() for column in columns]


def saved(folder, text, encoding="utf-8"):
    (path := folder / "table.csv").write_bytes(text.encode(encoding))
    return path


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := folder / "table.xlsx")
    return path


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(tmp_path, form):
    assert read(saved(tmp_path, FORMS[form])) == EXPECTED


@pytest.mark.parametrize(
    ("title", "encoding"), [("Nouméa", "utf-8-sig"), ("清水", "utf-16"), ("Nouméa", "cp1252"), ("まぐろ", "shift-jis")]
)
def test_every_encoding_keeps_numbers_and_names(tmp_path, title, encoding):
    path = saved(tmp_path, f"{title}\n{CLEAN}", encoding)
    assert read(path) == EXPECTED and read_table(path, ("year",)).titles[-1] == title


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe", "cp1252"), ("延縄", "cp932"), *(("Nouméa", f"utf-{bits}") for bits in ("8", "16-le", "16-be", "32"))],
)
def test_a_name_far_into_a_file_decides_its_encoding(tmp_path, name, encoding):
    text = "2003,8,1234.5 # the catch\n" * 15_000 + f"{name}\n"
    assert read_text(saved(tmp_path, text, encoding)) == text


@pytest.mark.parametrize(
    ("data", "text"), [(b"", ""), (b"1 2\r\n\x1a", "1 2"), (b"1 # \x81 \x8d", "1 # \ufffd \ufffd")]
)
def test_odd_bytes_leave_the_numbers_alone(data, text):
    assert decode(data, "a.dat") == text


@pytest.mark.parametrize("data", [bytes(range(256)), b"1 2\0 3 4 5 6 7 8 9", "year,catch".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(InputError, match=r"a\.dat.*is not a text file"):
        decode(data, "a.dat")


def test_a_workbook_is_read_from_the_one_sheet_that_has_the_table(tmp_path):
    rows = [["Catches"], [], [None, "Year", "Age", "Catch", "Share"], [None, 2003, 8, 1234.5, 0.25]]
    rows.append([None, "2004", "9+", 2e6, "50%"])
    assert read(workbook(tmp_path, notes=[["Read me"]], data=rows)) == EXPECTED
    with pytest.raises(InputError, match="the sheets 'old' and 'new' each hold such a table"):
        read(workbook(tmp_path, old=rows, new=rows))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.500,5", "1.200", "900,75"], [1500.5, 1200, 900.75]),
        (["1,500.5", "1,200", "1.200"], [1500.5, 1200, 1.2]),
        (["0,5", "1.234", 1.234, 0.25], [0.5, 1234, 1.234, 0.25]),
        ([1.234, 1.125, 1200], [1.234, 1.125, 1200]),
    ],
)
def test_a_workbooks_text_follows_its_decimal_mark_and_its_numbers_are_exact(tmp_path, cells, values):
    path = workbook(tmp_path, data=[["catch"], *([cell] for cell in cells)])
    assert read_table(path, ["catch"]).numbers("catch").tolist() == values


@pytest.mark.parametrize("text", ["1.200", "1,200"])
def test_a_workbooks_numbers_do_not_show_the_decimal_mark_of_its_text(tmp_path, text):
    path = workbook(tmp_path, data=[["catch"], [900.75], [text]])
    with pytest.raises(InputError, match=r"line 3, catch: .* could be 1\.2 or 1200; the cell holds text"):
        read_table(path, ["catch"]).numbers("catch")


def test_stacked_tables_each_keep_their_title(tmp_path):
    path = saved(tmp_path, f"First\n{CLEAN}\nSecond, revised\n{CLEAN}")
    tables = read_tables(path, lambda names: "year" in names, "year", stacked=True)
    assert [(table.titles[-1], table.lines) for table in tables] == [("First", [3, 4]), ("Second revised", [8, 9])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('year,age,catch,share\n2003,8,"1,234",1\n', "line 2, catch: '1,234' could be 1.234 or 1234"),
        ("year;age;catch;share\n2003;8;1.234;1\n", "line 2, catch: '1.234' could be"),
        (CLEAN.replace("1234.5", ""), "line 2, catch: the cell is empty"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 2: the row has a cell under no header"),
        (CLEAN.replace("2004", "2003"), "line 3, year: year 2003 is already on line 2"),
        (CLEAN.replace("2004", "2004.5"), "line 3, year: expected a whole number"),
        *((CLEAN.replace("1234.5", bad), "line 2, catch: expected a number") for bad in ("NaN", "inf", "-1", "1e999")),
        (CLEAN.replace(",8,", ",8+,"), "line 2, age: only the oldest age"),
        (CLEAN.replace("share", "Catch"), "line 1, Catch: the column appears twice"),
        (CLEAN.replace("catch", "yield"), "expected a header with the columns year, catch"),
        ("year,catch\n", "a header and no rows"),
        ("", "the file is empty"),
        ("PK and nothing more", "not a readable .xlsx"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_by_line_and_field(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, text))


def test_formatting_far_from_a_workbooks_table_is_not_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (["age", "weight"], [1, 0.5], [2, 1.5]):
        book.active.append(row)
    for row in (*range(1, 300), 1_048_576):
        book.active.cell(row, 16_384).number_format = "0.00"
    book.save(path := tmp_path / "a.xlsx")
    assert read_sheets(path, path.read_bytes(), str) == {
        "Sheet": [(1, ["age", "weight"]), (2, ["1", "0.5"]), (3, ["2", "1.5"])]
    }

    for row in range(1, 700):
        book.active.cell(row, 16_384, "x")
    book.save(path)
    with pytest.raises(InputError, match="as far out as column 16,384"):
        read_table(path, ["age"])

    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", "<c/>" * 1_000_000)
    with pytest.raises(InputError, match="unpacks to 4 MB"):
        read_table(path, ["age"])
