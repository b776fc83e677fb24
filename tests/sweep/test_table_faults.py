"""No row of a table is lost or misread unseen, and files from R and from spreadsheets are read."""

import bz2
import decimal
import gzip
import io
import lzma
import re
import sys
import tracemalloc

import openpyxl
import pytest

from markovpu._files.source import Source
from markovpu._files.table import Columns, TableReader
from markovpu._sweep.table import read_table

FIRST, SECOND = {"N": 100, "rho": 0.25, "s": 0.01}, {"N": 200, "rho": 0.5, "s": 0.02}
PLAIN = "N,rho,s\n100,0.25,0.01\n200,0.5,0.02\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cases"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def given(table):
    assert [entry.problem for entry in table.entries] == [None] * len(table.entries)
    return [entry.given for entry in table.entries]


@pytest.mark.parametrize(
    "row",
    [f"{error},0.25,0.01" for error in ("#DIV/0!", "#N/A", "#NAME?", "#NV", "#¡REF!", "#####")]
    + ["#N/A,#N/A,#N/A", "####,####,####", "#REF!"],
)
def test_an_error_of_a_spreadsheet_is_a_failed_row_and_no_comment(read, row):
    good, bad = read(f"N,rho,s\n100,0.25,0.01\n{row}\n").entries
    assert (good.given, good.problem) == (FIRST, None)
    assert bad.problem.startswith("row 3, column 1 (N): '#")


@pytest.mark.parametrize(
    "content",
    [
        "name,N,M\nb,200,1\n# a,100,1\n",
        "N,M\n200,1\n#100,1\n",
        "name N M\nb 200 1\n# a 100 1\n",
        'N,M\n# 100,"1\n200,1\n# the end"\n',
    ],
)
def test_a_row_that_is_commented_out_is_skipped_with_a_note(read, content):
    table = read(content)
    assert given(table) == [{"N": 200, "M": 1}]
    assert re.match(r"row \d starts with #", table.notes[0])


def test_a_name_may_start_with_the_comment_sign(read):
    table = read("name,N,M\n#12,100,1\n")
    assert (given(table), table.entries[0].carried) == ([{"N": 100, "M": 1}], {"name": "#12"})
    assert "'#12' as its name" in table.notes[0]


@pytest.mark.parametrize("between", ["\n", "", "\nSecond batch\n"])
def test_each_block_of_rows_is_read_by_its_own_header(read, between):
    wider = read(f"name,N,M\na,100,25\n{between}name,N,M,s,by\nc,100,50,0.25,me\n")
    assert given(wider) == [{"N": 100, "M": 25}, {"N": 100, "M": 50, "s": 0.25}]
    assert [list(entry.carried.values()) for entry in wider.entries] == [["a", ""], ["c", "me"]]
    turned = read(f"N,rho,s\n100,0.25,0.01\n{between}N,s,rho\n200,0.02,0.5\n")
    assert given(turned) == [FIRST, SECOND]


def test_a_block_whose_names_start_with_the_comment_sign_is_not_lost(read):
    table = read("name;N;M\n#3;40;1\n\nN;M;s\n50;1;1\n")
    assert given(table) == [{"N": 40, "M": 1}, {"N": 50, "M": 1, "s": 1}]


def test_a_block_with_another_delimiter_fails_and_does_not_hide_the_first(read):
    first, *others = read("N,M\n100,25\n\nN;M;s\n100;50;1\n").entries
    assert (first.given, [bool(row.problem) for row in others]) == ({"N": 100, "M": 25}, [True] * 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('name,N,rho\na,100,0.25\n",200,0.25\n",300,0.25\n', "row 3 .* join several rows.*ditto"),
        ('N,rho,by\n100,0.25,me\n200,0.25,"\n300,0.25,"\n', "row 3 .* join several rows"),
        ('name,N,rho\n"a,100,0.25\nb",200,0.25\n', "row 2 .* join several rows"),
        ('a,b,N,M,c\nx,y,100,25,3\n",",200,25,3\n', "row 3 .* join its cells"),
        ('name,N,rho\na,100,0.25\n",200,0.25\n', "row 3 opens a quotation mark"),
        ("N,rho,s,note\n100,1,0,05\n", r"row 2, column 3 \(s\): 0,05 may be one number"),
        ("N,rho,s,note\n100,1,0,25\n", "0,25 may be one number"),
        ("N,rho,s,h\n100,1,0,05\n", "0,05 may be one number"),
        ("N,rho,s,lab\n100,1,-0,5\n", "-0,5 may be one number"),
        ("M,N,lab\n10,100,000\n", "100,000 may be one number"),
        ("N,rho,s\n100,0.25,0.01\n\nsize,cost,share\n100,0.5,0.25\n", "row 4 looks like a second"),
        ("name,size,replaced\na,100,25\n\nname,N,M\nc,100,50\n", "row 2 holds values above"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "damaged or incomplete gzip"),
    ],
)
def test_a_table_whose_cells_may_have_moved_is_refused_with_the_place(read, content, message):
    with pytest.raises(ValueError, match=f"cases: .*{message}"):
        read(content)


def test_each_remedy_for_a_comma_in_doubt_gives_its_reading(read):
    assert given(read('N,rho,s,note\n100,1,"0,05",\n'))[0]["s"] == 0.05
    (entry,) = read("N,rho,s,note\n100,1,0,05\n", decimal=".").entries
    assert (entry.given["s"], entry.carried) == (0, {"note": "05"})


def test_a_note_of_several_lines_is_one_cell(read):
    table = read('N,rho,s,note\n100,0.25,0.01,"tried\n3 times, twice"\n200,0.5,0.02,\n')
    assert given(table) == [FIRST, SECOND]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("N,M,S\n8,1,2\n", "column 3: 'S' is read as the parameter s"),
        ("name,N,M\na,8,1\nb,4,1\nTotal,12,2\n", "row 4 is named 'Total'"),
        ("N,m\n8,1\n", "'m' is read as the parameter M"),
        ("N,M,s,replicate\n8,1,0,5\n", "0,5 may be one number.*read as two cells"),
        ("Runs with s = 0.01\nN,M\n8,1\n", "row 1 gives s above the header"),
        ("N,M,u\n8,1,NA\n", r"row 2, column 3 \(u\): NA is read as a blank"),
    ],
)
def test_a_reading_that_is_only_likely_is_noted(read, content, note):
    (found,) = read(content).notes
    assert re.search(note, found)


@pytest.mark.parametrize(
    "content",
    [
        '"N" "rho" "s"\n"1" 100 0.25 0.01\n"2" 200 0.5 0.02\n',
        '"N","rho","s"\n"3",100,0.25,0.01\n"7",200,0.5,0.02\n',
        '"N"\t"rho"\t"s"\n"fly"\t100\t0.25\t0.01\n"yeast"\t200\t0.5\t0.02\n',
        '"","N","rho","s"\n"1",100,0.25,0.01\n"2",200,0.5,0.02\n',
        '"N" "rho" "s"\n"1" 100 0.25 0.01\n"s" "N" "rho"\n"1" 0.02 200 0.5\n',
        '"N" "rho" "s" "note"\n"1" 100 0.25 0.01 ""\n"2" 200 0.5 0.02 ""\n',
        "N rho s\n1 100 0.25 0.01\n2 200 0.5 0.02\n",
        "N;rho;s\nfly;100;0,25;0,01\nyeast;200;0,5;0,02\n",
        '"by" "N" "M" "rho" "s" "law"\n"1" "a b" 100 NA 0.25 0.01 NA\n"2" NA 200 NA 0.5 0.02 NA\n',
    ],
)
def test_tables_from_r_are_read_with_their_row_names_and_missing_values(read, content):
    table = read(content)
    assert (given(table), table.carried[0]) == ([FIRST, SECOND], "column_1")


def test_a_missing_selection_coefficient_is_not_taken_for_neutral(read):
    assert "'NA' cannot be read" in read("N,M,s\n10,1,NA\n").entries[0].problem


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_table_is_told_by_its_content(read, module):
    assert given(read(module.compress(PLAIN.encode("utf-16")))) == [FIRST, SECOND]


def test_per_cent_does_not_depend_on_the_callers_decimal_context(read):
    with decimal.localcontext(decimal.Context(prec=2, traps=[decimal.Inexact])):
        assert given(read("N,M,s\n10,1,1.2345%\n"))[0]["s"] == 0.012345


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            (sheet.merge_cells if isinstance(row, str) else sheet.append)(row)
    book.save(file)
    return file.getvalue()


ROWS = [["Runs of May"], [], list(FIRST), list(FIRST.values()), list(SECOND.values())]


def test_a_workbook_gives_the_sheet_that_holds_a_table(read):
    assert given(read(workbook(About=[["Read me"]], Runs=ROWS))) == [FIRST, SECOND]


def test_of_several_sheets_with_tables_one_must_be_chosen(read):
    content = workbook(May=ROWS, June=ROWS[:-1])
    with pytest.raises(ValueError, match=r"'May' and 'June' each hold a table.*--sheet"):
        read(content)
    assert given(read(content, sheet="June")) == [FIRST]
    with pytest.raises(ValueError, match="no sheet 'July'; use 'May' or 'June'"):
        read(content, sheet="July")


def test_merged_cells_and_formulas_without_a_value_are_not_taken_for_blanks(read):
    rows = [["N", "M", "s"], [10, 1, 0.5], [20, 1], [30, 1, "=1/8"], "C2:C3"]
    _, merged, formula = read(workbook(Runs=rows)).entries
    assert merged.given == {"N": 20, "M": 1, "s": 0.5}
    assert formula.problem.startswith("row 4, column 3 (s): '=1/8' cannot be read")


def test_a_workbook_without_openpyxl_gets_the_install_command(read, monkeypatch):
    content = workbook(Runs=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ModuleNotFoundError, match=r'pip install ".\[xlsx\]"'):
        read(content)


def test_a_table_of_other_columns_streams_in_memory_that_does_not_grow(tmp_path):
    path, length = tmp_path / "counts.gz", 5000
    path.write_bytes(gzip.compress(("locus,count\n" + f"{'a' * 400},3\n" * length).encode()))
    columns = Columns({"count": "count"}.get, "count", numeric=["count"], whole=["count"])
    tracemalloc.start()
    total = sum(entry.given["count"] for entry in TableReader(Source(path), columns))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert total == 3 * length
    assert peak < 400 * length / 2


@pytest.mark.parametrize("cell", ["#N/A", "NA"])
def test_a_row_without_any_number_is_not_lost_above_a_second_header(read, cell):
    bad, good = read(f"name,N,M\na,{cell},{cell}\n\nname,N,M,s\nc,100,50,0.25\n").entries
    assert bad.problem.startswith("row 2, column 2 (N)")
    assert good.given == {"N": 100, "M": 50, "s": 0.25}


def test_a_row_of_units_is_not_passed_over_as_blank(read):
    assert "'%'" in read("N,rho,s\n,,%\n100,1,5\n").entries[0].problem


def test_row_names_before_an_empty_last_column_are_told_from_a_closing_delimiter(read):
    expected = [{"N": 100, "M": 25}, {"N": 200, "M": 50}]
    assert given(read("name,N,M,note\n1,a,100,25,\n2,b,200,50,\n")) == expected
    closed = read("N,M\n100,25,\n200,50,\n")
    assert (given(closed), closed.notes) == (expected, [])
    doubtful = read("N,M,run\n100,25,7,\n200,50,8,\n")
    assert given(doubtful) == expected
    assert "row names" in doubtful.notes[0]


@pytest.mark.parametrize("others", ["1,0.01", "0.25,0.001", "1,0"])
def test_a_size_with_a_point_between_its_thousands_is_not_read_as_twenty(read, others):
    with pytest.raises(ValueError, match=r"20\.000 may be 20000 or 20;"):
        read(f"N,rho,s\n20.000,{others}\n")
    assert given(read(f"N,rho,s\n20.000,{others}\n", decimal="."))[0]["N"] == 20


def test_a_table_in_which_every_number_has_three_decimals_is_read(read):
    assert given(read("N,rho,s\n100.000,0.250,0.010\n200.000,0.500,0.020\n")) == [FIRST, SECOND]
