"""Tables of parameters, as people save them."""

import re

import pytest

from markovpu._sweep.table import read_table

PLAIN = "label,N,rho,s\nZürich,1000000,0.25,-0.001\nBern,40,0.5,0.125\n"
CASES = [{"N": 10**6, "rho": 0.25, "s": -0.001}, {"N": 40, "rho": 0.5, "s": 0.125}]
CONTINENTAL = PLAIN.replace(",", ";").replace(".", ",")
SAME_TABLE = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "UTF-32": PLAIN.encode("utf-32"),
    "Windows-1252": PLAIN.encode("cp1252"),
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "semicolons and decimal commas": CONTINENTAL,
    "points between thousands": CONTINENTAL.replace("1000000", "1.000.000"),
    "spaces between thousands": CONTINENTAL.replace("1000000", "1\xa0000\xa0000"),
    "commas between thousands": PLAIN.replace("1000000", '"1,000,000"'),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', PLAIN),
    "spaces for commas": PLAIN.replace(",", "   "),
    "spaces round the header": PLAIN.replace("label,N,rho,s", " label , N , rho , s "),
    "capitals": PLAIN.replace("N,rho,s", "n,Rho,S"),
    "Greek rho": PLAIN.replace("rho", "\N{GREEK SMALL LETTER RHO}"),
    "blank rows": PLAIN.replace("\nBern", "\n\n,,,\n  \nBern") + ",,,\n\n",
    "title": f"Runs for N, rho and s\nsaved on 3 May\n\n{PLAIN}",
    "separator line of Excel": f"sep=;\n{CONTINENTAL}",
    "exponents": PLAIN.replace("1000000", "1E+06").replace("-0.001", "-1.00E-03"),
    "whole numbers with a point": PLAIN.replace(",40,", ",40.0,"),
    "per cent and a fraction": PLAIN.replace("0.25", "25%").replace("0.5", "1/2"),
    "typographic minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "comment and header again": PLAIN.replace("\nBern", "\n# more\nlabel,N,rho,s\nBern"),
    "code fence": f"```csv\n{PLAIN}```\n",
    "Markdown": re.sub("(?m)^(.+)$", r"|\1|", PLAIN.replace(",", "|")).replace(
        "s|\n", "s|\n|---|---|---|---|\n", 1
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    table = read(content)
    assert [entry.given for entry in table.entries] == CASES
    assert [entry.carried for entry in table.entries] == [{"label": "Zürich"}, {"label": "Bern"}]
    assert [entry.problem for entry in table.entries] == [None, None]


def test_a_guessed_code_page_is_noted_with_its_cell_and_can_be_given(read):
    content = PLAIN.replace("Zürich", "Казань").encode("cp1251")
    guessed, given = read(content), read(content, encoding="cp1251")
    assert [entry.given for entry in guessed.entries] == CASES
    assert re.search("row 2, column 1 is not UTF-8.*--encoding", guessed.notes[0])
    assert (given.entries[0].carried, given.notes) == ({"label": "Казань"}, [])


def test_one_stray_byte_leaves_the_rest_of_a_utf8_file_alone(read):
    content = "label,N,\N{GREEK SMALL LETTER RHO}\nSão Tomé,8,0.5\n".encode()
    (entry,) = read(content.replace("é".encode(), b"\xe9")).entries
    assert (entry.given, entry.carried) == ({"N": 8, "rho": 0.5}, {"label": "São Tomé"})


def test_other_columns_stay_text_and_keep_clear_of_ours(read):
    (entry,) = read("id,N,M,status,id,Time (s)\n007,8,1,new,1E3,1.50\n").entries
    assert entry.carried == {"id": "007", "input_status": "new", "id_2": "1E3", "Time (s)": "1.50"}


def test_a_capital_that_may_mean_something_else_is_noted(read):
    (note,) = read("N,M,V\n8,1,0.5\n").notes
    assert note.startswith("row 1, column 3: 'V' is read as the parameter v")


def test_a_header_written_by_numpy_savetxt_is_found(read):
    (entry,) = read("# N M\n1.000000e+02 2.500000e+01\n").entries
    assert entry.given == {"N": 100, "M": 25}


@pytest.mark.parametrize(("decimal", "N"), [(",", 2000), (".", 2)])
def test_the_decimal_mark_settles_a_number_with_two_readings(read, decimal, N):
    assert read("N;M\n2.000;1\n", decimal=decimal).entries[0].given["N"] == N


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", "about 0.1", "(0.1)", "0.1-", "10³", "NaN"])
def test_a_cell_that_is_no_number_spoils_its_own_row_only(read, cell):
    bad, good = read(f"N,M,s\n10,1,{cell}\n10,1,0.1\n").entries
    assert bad.problem.startswith(f"row 2, column 3 (s): {cell!r} cannot be read as a number")
    assert (good.given["s"], good.problem) == (0.1, None)


def test_a_row_cut_short_is_not_taken_for_neutral(read):
    assert "row 2, column 3 (s): the row ends" in read("N,M,s\n10,1").entries[0].problem


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("N;M\n2.000;1\n", r"row 2, column 1 \(N\): 2.000 may be 2000 or 2; .*--decimal"),
        ('N,M,s\n10,1,"1,250"\n', r"row 2, column 3 \(s\): 1,250 may be 1250 or 1.25"),
        ("N,M,s\n10,1,0,25\n", "row 2, column 4: '25' has no header"),
        ("N,n,M\n10,2,1\n", "row 1, columns 1 and 2: 'N' and 'n' both name N"),
        ("N,M,s (%)\n10,1,2\n", "row 1, column 3: .* may or may not be the parameter s"),
        ("s,0.01\nN,M\n10,1\n", "row 1 holds values above the header"),
        ('N,M,note\n10,1,"open\n20,1,x\n', "row 2 opens a quotation mark"),
        ("10,1\n20,1\n", "no row is a header"),
        ("", "no row is a header"),
        ("N,M\n", "no rows below the header"),
        (b"PK\x03\x04sheet", "workbook"),
        (b"N,M\n10,\x001\n" + b"10,1\n" * 9, "not a text file"),
    ],
)
def test_a_table_in_doubt_is_refused_with_the_place(read, content, message):
    with pytest.raises(ValueError, match=f"cases.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("encoding", "message"), [("klingon", "is unknown"), ("ascii", "byte 15 is not valid ascii")]
)
def test_a_wrong_encoding_is_refused(read, encoding, message):
    with pytest.raises(ValueError, match=message):
        read(PLAIN, encoding=encoding)
