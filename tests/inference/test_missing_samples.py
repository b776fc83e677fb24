"""Each replicate starts at its own first sample, whatever times the other loci have."""

import csv
import pickle
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import markovpu as mpu
from markovpu import Chain, History, TimeSeries, WrightFisher, fit, read_counts
from markovpu.inference._observations import Observations
from markovpu.inference._problem import Problem
from tests.chain import changing_twin
from tests.chain import likelihood_twin as twin

STORED = Path(__file__).parent / "format_1"
RESULTS = ("s", "s_lower", "s_upper", "log_likelihood", "p_value")


def heights(model, series, i=None, tolerance=1e-9):
    problem = Problem.of(model, "s", None, i, None, True, 0.95)
    data = Observations(series)
    return problem.log_likelihoods({"s": 0.05}, data, np.arange(len(series)), tolerance).values


def scattered(loci, times, taken, seed):
    """Return two replicates of each locus, which have so many of the times each."""
    rng = np.random.default_rng(seed)
    n = 12 * (rng.random((loci, 2, times)).argsort(axis=2) < rng.integers(1, taken, (loci, 2, 1)))
    return TimeSeries(np.arange(times), rng.binomial(n, 0.4), n)


@pytest.mark.parametrize("i", [None, 15])
@pytest.mark.parametrize("N, times", [(40, 6), (40, 90), (700, 6), (700, 90)])
def test_the_likelihood_of_each_replicate_is_that_of_its_own_samples(N, times, i):
    series = scattered(12, times, 6, seed=times)
    expected = [
        sum(
            twin.log_likelihood(N, N, twin.haploid(0.05), np.flatnonzero(n), k[n > 0], 12, i=i)
            for k, n in zip(*locus, strict=True)
        )
        for locus in zip(series.k[:4], series.n[:4], strict=True)
    ]
    assert heights(WrightFisher(N), series, i)[:4] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("times", [8, 400])
def test_in_a_history_a_late_replicate_starts_among_the_size_at_its_time(times):
    sizes = [30] * (times // 2) + [12] * times
    models = [WrightFisher(N, s=0.05) for N in sizes]
    steps = {pair: changing_twin.step(pair[0], models[sizes.index(pair[1])]) for pair in
             [(30, 30), (30, 12), (12, 12)]}  # fmt: skip
    size_at = [30, *sizes]

    def height(k, n):
        taken = np.flatnonzero(n)
        masses = np.full(size_at[taken[0]] + 1, 1 / (size_at[taken[0]] + 1))
        for t in range(taken[0], taken[-1] + 1):
            masses = masses * binom.pmf(k[t], n[t], np.linspace(0, 1, size_at[t] + 1))
            masses = masses @ steps[size_at[t], size_at[t + 1]]
        return np.log(masses.sum())

    series = scattered(120, times, 4, seed=1)
    history = History([(WrightFisher(30), times // 2), (WrightFisher(12), 1)])
    expected = [sum(map(height, k, n)) for k, n in zip(series.k[:9], series.n[:9], strict=True)]
    assert heights(history, series)[:9] == pytest.approx(expected, rel=1e-8)


def test_data_that_reject_the_model_start_at_their_first_sample_too():
    n = [[[0, 600, 600, 600]], [[600] * 4]]
    series = TimeSeries([0, 3, 4, 5], [[[0, 5, 600, 3]], [[4, 5, 6, 7]]], n)
    expected = twin.log_likelihood(400, 400, twin.haploid(0.05), [3, 4, 5], [5, 600, 3], 600)
    assert expected < -800
    assert heights(WrightFisher(400), series)[0] == pytest.approx(expected, rel=1e-8)


def test_the_chain_still_starts_every_series_at_the_first_time():
    found = Chain(WrightFisher(40)).log_likelihood([0, 30, 35], [0, 2, 3], [0, 12, 12])
    expected = twin.log_likelihood(40, 40, (1, 1, 1), [0, 30, 35], [0, 2, 3], [0, 12, 12])
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("free", ["s", "N"])
def test_one_time_gives_no_estimate_unless_the_start_is_given(free):
    series = TimeSeries([0, 9, 9], [[0, 14, 11], [3, 0, 0]], [[0, 20, 20], [20, 0, 0]])
    for shared in (False, True):
        (row,) = fit(WrightFisher(50), series, free=free, shared=shared)
        assert (row[free], row["p_value"], row["status"]) == (None, None, "flat")
        assert "only one time" in row["message"]
    (row,) = fit(WrightFisher(50), series, x=0.1)
    assert row["s_lower"] > 0


def false_positives(N, times, size, x, missing):
    """Return the share of p below 0.05 among neutral loci."""
    rng, loci = np.random.default_rng(20), 2000
    counts, k = np.full(loci, round(x * N)), []
    n = size * (rng.random((loci, len(times))) >= missing)
    for gap, sizes in zip(np.diff(times, prepend=0), n.T, strict=True):
        for _ in range(gap):
            counts = rng.binomial(N, counts / N)
        k.append(rng.binomial(sizes, counts / N))
    p = fit(WrightFisher(N), TimeSeries(times, np.transpose(k)[:, None], n[:, None]))["p_value"]
    return np.mean(p[np.isfinite(p)] < 0.05)


@pytest.mark.parametrize("x", [0.03, 0.5])
def test_a_neutral_scan_with_a_fifth_of_its_samples_missing_has_5_percent_below_005(x):
    assert false_positives(600, [0, 15, 37, 59], 80, x, 0.2) == pytest.approx(0.05, abs=0.02)


def test_missing_samples_add_no_false_positives_where_the_test_itself_has_too_many():
    whole, partial = (false_positives(2000, [0, 50, 60], 100, 0.03, share) for share in (0, 0.2))
    assert partial < whole + 0.02


@pytest.mark.parametrize("own", ["times", "replicates"])
def test_loci_with_their_own_times_or_replicates_take_linear_memory(own, tmp_path):
    rows = [
        f"L{j},{j * (own == 'replicates')},{3 * j * (own == 'times') + t},{5 + t},20\n"
        for j in range(2000)
        for t in range(3)
    ]
    (path := tmp_path / "counts.csv").write_text("".join(["locus,rep,gen,k,n\n", *rows]))
    (alone,) = fit(WrightFisher(20), TimeSeries([0, 1, 2], [5, 6, 7], 20))
    tracemalloc.start()
    series = read_counts(path)
    last = fit(WrightFisher(20), series)[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # the arrays k and n would take 192 MB
    assert [last[name] for name in RESULTS] == pytest.approx([alone[k] for k in RESULTS], abs=1e-4)
    assert series[1999:0:-1000].k.sum(axis=(1, 2)).tolist() == [18, 18]
    assert series["L7"].n.shape == ((1, 1, 6000) if own == "times" else (1, 2000, 3))


def test_a_change_to_the_arrays_of_a_file_reaches_the_fit():
    series = read_counts(STORED / "counts.csv")
    series.k[0] = 0
    assert fit(WrightFisher(100), series)[0]["status"] == "no variation"


@pytest.mark.parametrize("chunk", [2, 4, 100])
def test_resuming_a_stored_scan_fits_again_only_the_rows_that_start_late(
    chunk, tmp_path, monkeypatch
):
    monkeypatch.setattr("markovpu.inference._fit._SERIES_IN_A_CHUNK", chunk)
    series, out = read_counts(STORED / "counts.csv"), tmp_path / "scan.csv"
    shutil.copy(STORED / "scan.csv", out)
    rows = fit(WrightFisher(100), series, out=out, resume=True)
    before, after = (path.read_text().splitlines() for path in (STORED / "scan.csv", out))
    changed = [new.split(",")[0] for old, new in zip(before, after, strict=True) if old != new]
    assert changed == ["late", "once"]
    fresh = fit(WrightFisher(100), series)
    for name in RESULTS:
        assert rows[name] == pytest.approx(fresh[name], abs=1e-5, nan_ok=True)
    assert [row["status"] for row in csv.DictReader(after)] == list(fresh["status"])
    assert rows["log10_p_value"] == pytest.approx(np.log10(rows["p_value"]), nan_ok=True)
    monkeypatch.setattr("markovpu.inference._fit.fit_loci", None)
    assert fit(WrightFisher(100), series, out=out, resume=True) == rows


def test_a_stored_scan_is_left_whole_if_bringing_it_up_to_date_is_cut_short(tmp_path):
    series, out = read_counts(STORED / "counts.csv"), tmp_path / "scan.csv"
    shutil.copy(STORED / "scan.csv", out)
    with pytest.raises(mpu.LimitError, match=r"max_seconds=1e-09.*resume"):
        fit(WrightFisher(100), series, out=out, resume=True, max_seconds=1e-9)
    assert out.read_bytes() == (STORED / "scan.csv").read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == ["scan.csv"]


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read the arrays of NumPy 2")
def test_a_pickled_series_and_history_still_fit():
    stored = pickle.loads((STORED / "series.pickle").read_bytes())
    series = read_counts(STORED / "counts.csv")
    history = History([(WrightFisher(30), 4), (WrightFisher(10), 2)])
    assert fit(stored["history"], stored["series"]) == fit(history, series)
    assert pickle.loads(pickle.dumps(series))["late"].k.tolist() == [[[0, 2, 2], [0, 0, 0]]]
