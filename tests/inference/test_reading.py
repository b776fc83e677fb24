"""The four formats of counts, and what is said about a file that cannot be read."""

import gzip
from pathlib import Path

import pytest

from markovpu import read_counts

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
        (TIDY.replace("generation", "day"), {}, "no column for the time"),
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
