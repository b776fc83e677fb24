"""The four formats of counts, and what is said about a file that cannot be read."""

import bz2
import gzip
import io
import itertools
import zipfile
from pathlib import Path

import pytest

from markovpu import WrightFisher, fit, read_counts

HORSES = Path(__file__).parents[2] / "examples" / "horses.csv"
K, SIZES = [[[1, 4, 0]], [[7, 0, 9]]], [[[10, 12, 0]], [[10, 20, 9]]]
TIDY = "locus,generation,count,sample_size\na,0,1,10\na,5,4,12\nb,0,7,10\nb,5,0,20\nb,9,9,9\n"
WIDE = "# two loci\nID\td1\tn1\td2\tn2\td3\tn3\na\t1\t10\t4\t12\t0\t0\nb\t7\t10\t0\t20\t9\t9\n"
WFABC = "2 3\n0,5,9,\n10,12,0,\n1,4,0,\n10,20,9,\n7,0,9,\n"
SYNC = "2L\t11\tA\t9:1:0:0:0:0\t8:4:0:0:0:0\t0:0:0:0:0:0\n"
TIMES = {"times": [0, 5, 9]}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "counts"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_counts(path, **options)

    return read


@pytest.mark.parametrize(
    "content, options",
    [
        (TIDY, {}),
        (gzip.compress(TIDY.encode(), mtime=0), {}),
        (TIDY.replace(",", ";").replace("\n", "\r\n").encode("utf-16"), {}),
        ("n\tK\tTime\tSNP\n10\t1\t0\ta\n9\t9\t9\tb\n20\t0\t5\tb\n12\t4\t5\ta\n10\t7\t0\tb\n", {}),
        (TIDY + "a,9,NA,NA\n", {}),
        (WIDE, TIMES),
        (WIDE.replace("0\t0\nb", "\t\nb"), {"years_ago": [20, 10, 2], "years_per_generation": 2}),
        (WFABC, {}),
        (gzip.compress(WFABC.replace(",\n", "\r\n").encode(), mtime=0), {}),
    ],
    ids=range(9),
)
def test_every_form_gives_the_same_series(read, content, options):
    series = read(content, **options)
    assert (series.t.tolist(), series.k.tolist(), series.n.tolist()) == ([0, 5, 9], K, SIZES)
    assert series.loci in (["a", "b"], ["1", "2"])
    assert "is counted" in series.notes[0]


def test_years_count_from_the_oldest_sample_or_the_origin():
    assert read_counts(HORSES, years_per_generation=5).t.tolist() == [
        0,
        1380,
        3260,
        3440,
        3780,
        3900,
    ]
    later = read_counts(HORSES, years_per_generation=5, origin=17000)
    assert later.t.tolist() == [780, 2660, 2840, 3180, 3300]
    assert later["MC1R"].k.tolist() == [[[0, 1, 6, 13, 24]]]
    assert "samples from before origin=17000 are left out" in later.notes


def test_replicates_are_kept_apart_and_repeated_samples_are_noted(read):
    series = read("rep,gen,k,n,site\nR10,0,1,9,x\nR2,0,2,9,x\nR2,4,3,9,x\nR2,4,4,8,y\n")
    assert series.t.tolist() == [0, 4, 4]
    assert series.k.tolist() == [[[2, 3, 4], [1, 0, 0]]]
    assert series.n.tolist() == [[[9, 9, 8], [9, 0, 0]]]
    assert "columns that are not read: 'site'" in series.notes
    assert "2 samples at one time" in series.notes[-1]


def test_names_that_differ_only_in_case_are_kept_apart_with_a_note(read):
    series = read(TIDY.replace("a,5", "A.,5"))
    assert series.loci == ["a", "A.", "b"]
    assert "'a' and 'A.' are read as two loci" in series.notes[-1]


def test_sync_counts_the_base_that_starts_rarer_and_drops_third_alleles(read):
    series = read(
        "#chr pos ref s1 s2 s3\n"
        "2L\t11\tA\t1:0:30:2:5:5\t9:0:2:1:0:0\t8:0:1:0:0:0\n"
        "X\t7\tg\t.:.:.:.:.:.\t0:4:0:4:0:0\t0:0:0:0:0:0\n"
        "X\t9\tT\t0:5:0:0:0:0\t0:6:0:0:0:0\t0:7:0:0:0:0\n",
        times=[8, 0, 0],
        replicates=["a", "a", "b"],
    )
    assert series.loci == ["2L:11", "X:7", "X:9"]
    assert series.details == {
        "chromosome": ["2L", "X", "X"],
        "position": [11, 7, 9],
        "allele": ["C", "T", None],
        "other_allele": ["A", "G", "T"],
    }
    assert series.k.tolist() == [[[2, 30], [1, 0]], [[4, 0], [0, 0]], [[0, 0], [0, 0]]]
    assert series.n.tolist() == [[[11, 31], [9, 0]], [[8, 0], [0, 0]], [[6, 5], [7, 0]]]


@pytest.mark.parametrize(
    "content, options, message",
    [
        (TIDY.replace("4,12", "14,12"), {}, r"row 3, column 3 \(count\): the count 14 is above"),
        (TIDY.replace("4,12", "0.3,12"), {}, r"row 3, column 3 \(count\): .* not whole"),
        (TIDY.replace("4,12", ",12"), {}, r"row 3, column 3 \(count\): the count is blank"),
        (TIDY.replace("b,5", "b,soon"), {}, "row 5, column 2 .*'soon'"),
        (TIDY.replace("b,5", ",5"), {}, r"row 5, column 1 \(locus\): the cell is blank"),
        (TIDY.replace("generation", "visit"), {}, "no column for the time"),
        (TIDY.replace("sample_size", "m"), {}, "no column sample_size"),
        (TIDY.replace("generation", "years_ago"), {}, "give years_per_generation"),
        (TIDY, {"years_per_generation": 2}, "in generations already"),
        (TIDY, TIMES, "leave out times"),
        (TIDY, {"origin": 10}, "after the last sample"),
        (WIDE, {}, "times of its 3 samples"),
        (WIDE, {"times": [0, 5]}, "row 2 has 3 samples, but times has 2"),
        (WIDE, TIMES | {"replicates": [1]}, "replicates has 1"),
        (WIDE.replace("n2", "m2"), TIMES, "row 2, column 4: d2 has no column n2"),
        (WIDE.replace("9\t9", "10\t9"), TIMES, r"row 4, column 6 \(d3\): the count 10 is above"),
        (WIDE.replace("\t9\t9", ""), TIMES, "row 4, column 6 .* the row ends"),
        (WFABC.replace("7,0,9", "7,21,9"), {}, "row 6, column 2: the count 21 is above"),
        (WFABC.replace("7,0,9", "7,0"), {}, "row 6, column 3: .* has 2 entries"),
        (WFABC.replace("1,4", "1,x"), {}, "row 4, column 2"),
        (WFABC.replace("2 3", "3 3"), {}, "ends before .* locus 3"),
        (WFABC.replace("2 3", "1 3"), {}, "row 5 follows the last"),
        (SYNC, {"times": [0, 5]}, "row 1 has 3 samples, but times has 2"),
        (SYNC + SYNC[:-13], TIMES, "row 2, column 6: the row has 5 columns"),
        (SYNC + SYNC.replace("8:4:0:", "8:4:"), TIMES, "row 2, column 5: .* is not six counts"),
        (TIDY + "Total,19,21,61\n", {}, r"row 7, column 1 \(locus\): 'Total' looks like"),
        ("1 2 3\n4 5 6\n", {}, "no row is a header"),
        ("", {}, "no row is a header"),
    ],
    ids=range(28),
)
def test_a_fault_is_refused_with_its_place(read, content, options, message):
    with pytest.raises(ValueError, match=f"counts: .*{message}"):
        read(content, **options)


AGES = "locus,years_ago,n,derived\na,20000,10,0\na,13100,22,1\na,500,38,18\n"
DOTTED = AGES.replace("000,", ".000,").replace("100,", ".100,")
YEARS = {"years_per_generation": 5}
REMARKS = [
    "Source: Ludwig et al. 2009",
    "Source: Ludwig et al., 2009, Science 324, 485",
    "* counts are of gene copies, not of horses, as in the paper, table 1",
    "Table 2 of the supplement",
    "Smith et al., 2019",
]


@pytest.mark.parametrize("remark", REMARKS)
@pytest.mark.parametrize(
    "content, options",
    [(TIDY, {}), (TIDY.replace(",", " "), {}), (WIDE, TIMES), (WFABC, {}), (SYNC * 2, TIMES)],
    ids=range(5),
)
def test_a_title_and_a_closing_remark_are_passed_over(read, content, options, remark):
    plain = read(content, **options)
    for text in (f"{content}\n{remark}\n", f"Horse counts, run 2 of 2019\n{content}{remark}"):
        series = read(text, **options)
        assert (series.loci, series.k.tolist()) == (plain.loci, plain.k.tolist())
        assert any("passed over" in note for note in series.notes)


@pytest.mark.parametrize("level", [1, 5, 9])
def test_every_level_of_bzip2_is_unpacked(read, level):
    assert read(bz2.compress(TIDY.encode(), level)).k.tolist() == K


def test_a_position_may_have_an_exponent(read):
    series = read(SYNC.replace("11", "1e+05"), **TIMES)
    assert (series.loci, series.details["position"]) == (["2L:100000"], [100000])


@pytest.mark.parametrize(
    "header", ["years (BP)", "Age (cal. years BP)", "Time (years ago)", "Date BP", "mean_YBP"]
)
def test_a_header_that_counts_back_in_several_words_is_an_age(read, header):
    series = read(AGES.replace("years_ago", header), **YEARS)
    assert (series.t.tolist(), series.k.tolist()) == ([0, 1380, 3900], [[[0, 1, 18]]])


def test_a_plainly_named_column_comes_before_one_in_several_words(read):
    series = read("ID,SNP,Date BP,gen,k,n\ni1,a,70,0,1,9\ni2,a,20,5,2,9\n")
    assert (series.loci, series.t.tolist()) == (["a"], [0, 5])


@pytest.mark.parametrize(
    "content, options, t",
    [
        (DOTTED, YEARS | {"decimal": ","}, [0, 1380, 3900]),
        (DOTTED.replace("500", "1.000.000"), YEARS, [0, 196000, 197380]),
        ("gen,k,n\n0,1,9\n6.644,2,9\n13.288,3,9\n", {}, [0, 6.644, 13.288]),
        ("gen,k,n\n0.000,1,9\n10.000,2,9\n", {}, [0, 10]),
        ("gen,k,n\n1/2,1,9\n25/2,2,9\n", {}, [0.5, 12.5]),
        ("bp,k,n\n40,1,9\n-65,2,9\n", YEARS, [0, 21]),
        ("gen,k,n\n0,1,9\n5.125,2,9\n10,3,9\n", {}, [0, 5.125, 10]),
    ],
    ids=range(7),
)
def test_times_that_leave_no_doubt_are_read(read, content, options, t):
    assert read(content, **options).t.tolist() == t


def test_times_that_fall_but_run_forward_get_a_note(read):
    assert "if they are ages" in read(AGES.replace("years_ago", "years"), **YEARS).notes[1]


def test_the_samples_of_a_wide_table_are_in_the_order_of_their_numbers(read):
    series = read("ID,d1,n1,d10,n10,d2,n2\na,1,20,10,21,2,22\n", **TIMES)
    assert (series.k.tolist(), series.n.tolist()) == ([[[1, 2, 10]]], [[[20, 22, 21]]])
    assert "order of the numbers" in series.notes[1]


@pytest.mark.parametrize(
    "first, second, loci",
    [
        (".", ".", ["1:10", "2:99"]),
        ("NA", "", ["1:10", "2:99"]),
        ("rs1", ".", ["rs1", "2:99"]),
        ("LCT", "LCT", ["LCT 1:10", "LCT 2:99"]),
    ],
)
def test_sites_at_different_positions_are_never_merged(read, first, second, loci):
    rows = (
        f"1,10,{first},0,50,3\n1,10,{first},9,50,13\n2,99,{second},0,50,30\n2,99,{second},9,50,40"
    )
    series = read(f"chrom,pos,id,generation,n,k\n{rows}")
    assert (series.loci, series.k.tolist()) == (loci, [[[3, 13]], [[30, 40]]])


def test_a_position_that_is_given_once_holds_for_its_locus(read):
    series = read("locus,pos,gen,k,n\na,10,0,1,9\na,,5,2,9\n")
    assert (series.loci, series.details) == (["a"], {"position": [10]})


def test_an_id_that_names_individuals_is_no_locus(read):
    series = read("ID,gen,k,n\ni1,0,0,2\ni2,0,1,2\ni3,5,2,2\n")
    assert (series.t.tolist(), series.k.tolist()) == ([0, 0, 5], [[[0, 1, 2]]])
    assert "taken to name individuals" in series.notes[1]
    assert read("ID,pos,gen,k,n\np1,7,0,0,9\np1,8,0,1,9\np2,7,5,2,9\n").loci == ["7", "8"]


@pytest.mark.parametrize(
    "content, options, message",
    [
        (DOTTED, YEARS, "20.000 may be 20000 or 20;"),
        (DOTTED.replace(",", "\t").replace("\t38", "\t38.0"), YEARS, "20.000 may be 20000"),
        (DOTTED.replace("years_ago", "generations_ago"), {}, "20.000 may be 20000"),
        ("bp,k,n\n13.123,1,9\n3.456,2,9\n", YEARS, "13.123 may be 13123"),
        ("gen,k,n\n500,1,9\n1.125,2,9\n", {}, "1.125 may be 1125"),
        (TIDY.replace("4,12", "4,1.000"), {}, "1.000 may be 1000"),
        (WFABC.replace("0,5,9", "0,1.000,2.000"), {}, "row 2, column 2: 1.000 may be 1000"),
        (SYNC.replace("11", "1.000"), TIMES, "'1.000' is no position"),
        *(
            (f"year,k,n\n{date},1,9\n2021,2,9\n", YEARS, f"'{date}' looks like a season or a date")
            for date in ("2018/19", "3/2019", "2020/20", "18/19", "3.2019")
        ),
        (WFABC.replace("0,5,9", "2018/19,5,9"), {}, "looks like a season"),
        (TIDY.replace("4,12", "1/1,2"), {}, "'1/1' is not one number"),
        (AGES.replace("years_ago", "years (BCE)"), YEARS, "years_ago .* if it counts back"),
        (AGES.replace("years_ago", "Time (years)"), YEARS, "years_ago .* if it counts back"),
        (AGES.replace("a,", "a,-"), YEARS, "years_ago=-20000 is negative"),
        (WIDE, {"years_ago": [-9, -5, 0]} | YEARS, "years_ago=-9 is negative"),
        (TIDY.replace("\na", "\n.").replace("\nb", "\n."), {}, "'.' is no name"),
        ("time,k,n\n28/3,1,9\n15/4,2,9\n", {}, "'28/3' looks like a season or a date"),
        ("gen,k,n\n18/19,1,9\n", {}, "looks like a season"),
        ("Age (years BP),k,n,year\n500,1,9,2019\n", YEARS, "name exactly one column"),
        ("sample,gen,k,n\na,0,1,9\nPool: c,5,3O,50", {}, "row 3, column 3"),
        ("1\t0\n1\t0\n0\t0\n40\t25\n", {}, "a header and the time of each sample"),
        ("9\t2\n9\t4\n8\t0\n40\t25\n", {}, "give it a header and a column of times"),
        (TIDY + "\nb,9", {}, "row 8, column 3"),
        (TIDY + "my locus,9,x,9", {}, "row 7, column 3"),
        (TIDY.replace("\nb,0", "\nsecond locus\nb,0"), {}, "row 4, column 2"),
        (SYNC + "2L\t12\tA", TIMES, "row 2, column 4"),
        (f"{SYNC}second run\n{SYNC}", TIMES, "row 2, column 3"),
    ],
    ids=itertools.count(),
)
def test_what_could_be_misread_is_refused_with_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.fixture
def workbook(read):
    openpyxl = pytest.importorskip("openpyxl")

    def workbook(rows, xml="", **options):
        book, packed, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.active["XFD1048576"].number_format = "0.00"
        book.save(packed)
        with zipfile.ZipFile(packed) as old, zipfile.ZipFile(changed, "w") as new:
            for name in old.namelist():
                new.writestr(
                    name, old.read(name).replace(b"</sheetData>", f"</sheetData>{xml}".encode())
                )
        return read(changed.getvalue(), **options)

    return workbook


def test_formats_and_merged_ranges_that_span_a_whole_sheet_cost_nothing(workbook):
    merged = '<mergeCells><mergeCell ref="A2:A1048576"/><mergeCell ref="F1:Z999999"/></mergeCells>'
    series = workbook([["locus", "gen", "k", "n"], ["a", 0, 1, 9], [None, 5, 2, 9]], merged)
    assert (series.loci, series.k.tolist()) == (["a"], [[[1, 2]]])


def test_only_the_text_cells_of_a_workbook_have_two_readings(workbook):
    rows = [["years_ago", "k", "n"], [2.125, 1, 9], [1.125, 2, 9]]
    assert workbook(rows, years_per_generation=0.5).t.tolist() == [0, 2]
    with pytest.raises(ValueError, match=r"20\.000 may be 20000"):
        workbook([*rows, ["20.000", 0, 9]], **YEARS)


def test_the_sizes_can_be_asked_for_before_the_counts(read):
    series = read(TIDY)
    assert (series.n.tolist(), len(series), series.k.tolist()) == (SIZES, 2, K)


def test_columns_that_are_numbered_by_age_keep_their_ages(read):
    content = "ID,d5000,n5000,d2000,n2000,d100,n100\na,1,50,10,50,40,50\n"
    for times in ({"years_ago": [5000, 2000, 100]}, {"years_ago": [100, 2000, 5000]}, TIMES):
        assert read(content, **times, **YEARS).k.tolist() == [[[1, 10, 40]]]


def test_last_rows_with_words_and_missing_samples_are_no_remarks(read):
    rows = "a,LCT,stop gained here,1,9,2,9\nb,ASIP,in an intron,,,1,9\nchr1: 2,x,y,1,9,,"
    assert len(read(f"ID,gene,effect,d1,n1,d2,n2\n{rows}", times=[0, 5])) == 3
    assert len(read(f"Table 1\n{SYNC}Smith 2019", **TIMES)) == 1


def test_ids_of_larger_samples_are_fitted_as_loci_only_from_a_given_start(read):
    series = read("ID,gen,k,n\np1,2,3,20\np2,5,9,20\n")
    assert len(fit(WrightFisher(20), series, x=0.1)) == 2
    with pytest.raises(ValueError, match="seems to name individuals or samples"):
        fit(WrightFisher(20), series)
    assert len(read("ID,gen,k,n\ni1,0,0,2\ni2,0,1,2\ni2,1,1,2\ni3,5,2,2\n")) == 1


def test_a_scaffold_is_a_chromosome(read):
    assert read("scaffold,pos,id,gen,k,n\n1,10,.,0,1,9\n2,10,.,0,1,9\n").loci == ["1:10", "2:10"]


def test_ages_that_happen_to_be_the_numbers_of_the_samples_do_not_reorder_them(read):
    assert read(WIDE, years_ago=[3, 2, 1], **YEARS).k.tolist() == K
