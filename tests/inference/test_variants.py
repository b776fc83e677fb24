"""Calendar dates, tables of variants, and fits to large samples."""

import datetime
import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from markovpu import History, Moran, TimeSeries, WrightFisher, fit, plots, read_counts


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "counts.csv").write_text(text)
        return read_counts(path, **options)

    return read


@pytest.mark.parametrize("header", ["date", "Collection date", "time", "week"])
@pytest.mark.parametrize(
    "dates",
    [
        ("2021-02-27", "2021-03-13"),
        ("20210227", "20210313"),
        ("27/02/2021", "13/03/2021"),
        ("2/27/2021", "3/13/2021"),
        ("27.2.2021", "13.3.2021"),
        ("27 Feb 2021", "13-March-2021"),
        ("2021-02-27 00:00:00", "2021-03-13T00:00"),
    ],
)
def test_dates_are_read_as_days(read, header, dates):
    series = read(f"{header},count,n\n{dates[0]},1,9\n{dates[1]},5,9\n", days_per_generation=4)
    assert series.t.tolist() == [0, 3.5]
    assert series.times.tolist() == [datetime.datetime(2021, 2, 27), datetime.datetime(2021, 3, 13)]


def test_a_workbook_has_date_cells(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (
        ["date", "A", "B"],
        [datetime.date(2021, 3, 4), 9, 1],
        [datetime.date(2021, 4, 3), 2, 8],
    ):
        book.active.append(row)
    book.save(path := tmp_path / "counts.xlsx")
    series = read_counts(path, allele="B", days_per_generation=5)
    assert (series.t.tolist(), series.k.ravel().tolist()) == ([0, 6], [1, 8])


@pytest.mark.parametrize(
    ("times", "complaint"),
    [
        (("date", "03/04/2021", "05/04/2021"), "could be swapped"),
        (("date", "13/04/2021", "04/15/2021"), "month first"),
        (("date", "2021-02-28", "2021-02-30"), "row 3.*no date of the calendar"),
        (("date", "44273", "44280"), "not a whole date"),
        (("date", "2021-02", "2021-03"), "not a whole date"),
        (("day", "3", "2021-03-04"), "in one form"),
        (("week", "52", "1"), "start again"),
    ],
)
def test_a_doubtful_date_is_refused(read, times, complaint):
    with pytest.raises(ValueError, match=complaint):
        read("{},count,n\n{},1,9\n{},5,9\n".format(*times), days_per_generation=4)


def test_weeks_and_days_need_the_length_of_a_generation(read):
    weeks = "week,count,n\n10,1,9\n13,5,9\n"
    assert read(weeks, days_per_generation=3.5).t.tolist() == [0, 6]
    assert read(weeks, days_per_generation=3.5).times.tolist() == [10, 13]
    assert read(weeks.replace("week", "day"), days_per_generation=2, origin=8).t.tolist() == [
        1,
        2.5,
    ]
    with pytest.raises(ValueError, match="give days_per_generation"):
        read(weeks)


def test_a_date_beside_a_generation_is_still_only_a_remark(read):
    series = read("generation,date,week,count,n\n0,spring,1,1,9\n7,1/2/2020,2,5,9\n")
    assert series.t.tolist() == [0, 7]


VARIANTS = """date_from,date_till,place,Alpha,Delta,Other,share
2021-03-01,2021-03-07,here,90,2,8,0.02
2021-03-08,2021-03-10,here,50,40,10,0.4
2021-03-11,2021-03-11,here,,,,
"""


def test_a_variant_is_counted_against_the_others_midway_between_its_dates(read):
    series = read(VARIANTS, allele="delta", days_per_generation=2, origin="2021-03-02")
    assert series.t.tolist() == [1, 3.5, 4.5]
    assert (series.k.ravel().tolist(), series.n.ravel().tolist()) == ([2, 40, 0], [100, 100, 0])
    assert "'Delta' is counted against 'Alpha', 'Other'" in series.notes


@pytest.mark.parametrize("total", ["total", "all sequences"])
def test_a_column_of_totals_is_no_variant(read, total):
    series = read(f"day,A,B,{total}\n0,7,3,10\n4,5,15,20\n", allele="B", days_per_generation=2)
    assert series.n.ravel().tolist() == [10, 20]


@pytest.mark.parametrize(
    ("text", "allele", "complaint"),
    [
        (VARIANTS, "Beta", "its columns of counts are 'Alpha', 'Delta', 'Other'"),
        (VARIANTS, None, "name the one to count as allele"),
        (VARIANTS.replace("50,40", ",40"), "Delta", "row 3, column 4.*blank"),
        ("day,A,B\n0,7,3\n1,<5,9\n2,3,9\n", "B", "row 3, column 2.*'<5' is no count"),
    ],
)
def test_a_faulty_table_of_variants_is_refused(read, text, allele, complaint):
    with pytest.raises(ValueError, match=complaint):
        read(text, allele=allele, days_per_generation=2)


def test_the_plot_has_the_time_scale_of_the_file(read):
    pytest.importorskip("matplotlib")
    series = read(VARIANTS, allele="Delta", days_per_generation=2)
    ax = plots.fitted_frequency(WrightFisher(1000, s=1), series)
    assert ax.get_xlabel() == "Date"
    assert ax.lines[0].get_xdata()[1] == np.datetime64("2021-03-09")
    series = read("years_ago,count,n\n900,1,9\n400,5,9\n", years_per_generation=25)
    ax = plots.fitted_frequency(WrightFisher(100), series)
    assert (ax.lines[0].get_xdata().tolist(), ax.xaxis_inverted()) == ([900, 400], True)


def test_an_obvious_sweep_gets_its_test():
    (row,) = fit(WrightFisher(10**6), TimeSeries([0, 10, 20], [100, 900, 5200], 10**4))
    # The log-likelihood without selection is that of tests/reference/strong_signals.json.
    assert row["likelihood_ratio"] / 2 - row["log_likelihood"] == pytest.approx(4414.0503727, 1e-8)
    tail = mpmath.erfc(mpmath.sqrt(row["likelihood_ratio"] / 2))
    assert (row["status"], row["p_value"]) == ("ok", 0)
    assert row["log10_p_value"] == pytest.approx(float(mpmath.log10(tail)), rel=1e-12)


def test_the_log_of_a_p_value_has_two_degrees_of_freedom_for_two_fitnesses():
    (row,) = fit(WrightFisher(60), TimeSeries([0, 3, 6], [5, 14, 22], 30), free="w")
    assert row["log10_p_value"] == pytest.approx(math.log10(row["p_value"]))


def noisy(model, extra, seed=0, loci=40):
    """Return samples of a binomial population whose log odds are seen with `extra` noise."""
    random, N, x, k = np.random.default_rng(seed), model.N, np.full(loci, 0.1), []
    drift = N / (2 - 1 / model.generation_time)
    for _ in range(12):
        odds = x / (1 - x) * random.lognormal(0, extra, loci)
        k.append(random.binomial(5000, odds / (1 + odds)))
        x = random.binomial(round(drift), x * 1.2 / (1 + 0.2 * x)) / round(drift)
    return TimeSeries(range(12), np.transpose(k)[:, None], 5000)


@pytest.mark.parametrize("model", [WrightFisher(5000), History([(WrightFisher(5000), 3)])])
def test_the_dispersion_is_near_one_under_the_model(model):
    rows = fit(model, noisy(WrightFisher(5000), 0))
    # The mean of 40 chi-squares with 10 degrees of freedom, over those, has the deviation 0.07.
    assert_allclose(np.mean([row["dispersion"] for row in rows]), 1, atol=0.2)
    assert not any(row["message"] for row in rows)


def test_the_dispersion_counts_the_drift_of_overlapping_generations():
    rows = fit(Moran(400), noisy(Moran(400), 0, loci=25), shared=True)
    assert_allclose(rows[0]["dispersion"], 1, atol=0.25)


def test_noise_beyond_the_model_is_reported_with_a_remedy():
    series = noisy(WrightFisher(10**5), 0.3, loci=2)
    rows = fit(WrightFisher(10**5), series)
    assert all(row["dispersion"] > 10 and "--free s,N" in row["message"] for row in rows)
    assert "2 with a poor fit" in rows.notes[-1]
    (free,) = fit(WrightFisher(10**5), series[0], free=("s", "N"))
    assert free["message"] is None
    assert free["s_upper"] - free["s_lower"] > 3 * (rows[0]["s_upper"] - rows[0]["s_lower"])


def test_rows_that_begin_with_words_are_no_closing_remarks(read):
    text = "place,date,A,B\nNew York,4 March 2021,9,1\nOld York,8 March 2021,2,8\n\nSource: a lab\n"
    assert read(text, allele="B", days_per_generation=2).k.ravel().tolist() == [1, 8]


def test_large_times_that_only_look_like_dates_stay_numbers(read):
    series = read("time,count,n\n0,1,9\n20000000,2,9\n20000101,5,9\n", years_per_generation=1)
    assert series.t.tolist() == [0, 20000000, 20000101]


@pytest.mark.parametrize("other", ["year", "age", "time"])
def test_a_date_comes_before_another_column_that_could_be_a_time(read, other):
    text = f"date,{other},count,n\n2021-03-04,2021,1,9\n2021-03-08,2021,5,9\n"
    assert read(text, days_per_generation=2).t.tolist() == [0, 2]


@pytest.mark.parametrize(
    "text",
    [
        "year,week,A,B\n2020,52,9,1\n2021,1,5,5\n",
        "month,day,A,B\n3,20,9,1\n4,9,5,5\n",
        "locus,week,A,B\nx,50,9,1\nx,2,5,5\n",
        "week,A,B\n202053,9,1\n202101,5,5\n",
    ],
)
def test_times_that_start_again_each_year_or_month_are_refused(read, text):
    with pytest.raises(ValueError, match="2021-W"):
        read(text, allele="B", days_per_generation=2)


@pytest.mark.parametrize(
    ("header", "cells", "size"),
    [
        ("A,G,T", "5,10,20", 35),
        ("19,G,2.3", "5,10,20", 35),
        ("A,G,total_sequences", "5,10,20", 20),
        ("no,G,pct_G,A", "7,10,67,5", 15),
    ],
)
def test_the_sample_size_has_every_variant_and_nothing_else(read, header, cells, size):
    series = read(f"day,{header}\n0,{cells}\n4,{cells}\n", allele="G", days_per_generation=2)
    assert (series.t.tolist(), series.n.ravel().tolist()) == ([0, 2], [size, size])


def test_a_variant_whose_counts_are_mostly_withheld_is_not_dropped(read):
    with pytest.raises(ValueError, match="'<5' is no count"):
        read("day,A,B,C\n0,9,1,<5\n1,9,2,<5\n2,9,3,40\n", allele="B", days_per_generation=2)


def test_a_balance_of_mutation_and_selection_fits_well_across_long_gaps():
    random, x, k = np.random.default_rng(0), np.full(30, 0.1), []
    for _ in range(401):
        k.append(random.binomial(500, x))
        p = 0.8 * x / (1 - 0.2 * x)
        x = random.binomial(500, p + 0.02 * (1 - p)) / 500
    series = TimeSeries(range(0, 401, 40), np.transpose(k[::40])[:, None], 500)
    (row,) = fit(WrightFisher(500, v=0.02), series, shared=True)
    assert_allclose(row["dispersion"], 1, atol=0.25)
