"""Estimates, intervals, tests and diagnoses, against optimisers on a slow twin's likelihood."""

import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.stats import binom, chi2

import markovpu as mpu
from benchmarks.inference import simulated
from markovpu import Chain, PartialUpdate, TimeSeries, WrightFisher, fit
from markovpu.inference._problem import Problem
from markovpu.numerics._driver import Estimate
from tests.chain import likelihood_twin as twin

N, T, K = 60, [0, 3, 6, 10], [[6, 13, 22, 27], [9, 10, 19, 33]]
FALL = chi2.ppf(0.95, 1) / 2
SERIES = TimeSeries(T, K, 40)


def height(w, N=N, series=SERIES, **options):
    P, times = twin.step(N, N, tuple(w)), series.t.astype(int)
    rows = zip(*(table.reshape(-1, len(times)) for table in (series.k, series.n)), strict=True)
    return sum(twin.filtered(P, times, k, n, **options)[0] for k, n in rows)


def top(function, low, high):
    found = minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-7})
    return found.x, -found.fun


@pytest.mark.parametrize(
    "h, fitnesses, options",
    [
        (None, twin.haploid, {}),
        (0.2, lambda s: (1, 1 + 0.2 * s, 1 + s), {"i": 9, "replace": False}),
    ],
)
def test_replicates_give_one_estimate_with_its_interval_and_test(h, fitnesses, options):
    def profile(s):
        return height(fitnesses(s), **options)

    (row,) = fit(WrightFisher(N, h=h), SERIES, **options)
    s, best = top(profile, 0, 3)
    ends = [brentq(lambda s: profile(s) - best + FALL, s, end) for end in (0, 3)]
    assert [row["s_lower"], row["s"], row["s_upper"]] == pytest.approx([ends[0], s, ends[1]], 1e-5)
    assert row["log_likelihood"] == pytest.approx(best, abs=1e-6)
    assert row["likelihood_ratio"] == pytest.approx(2 * (best - profile(0)), abs=1e-5)
    assert row["p_value"] == pytest.approx(chi2.sf(row["likelihood_ratio"], 1))
    assert (row["status"], row["message"]) == ("ok", None)


def test_pooled_loci_are_fitted_as_replicates_are():
    (pooled,) = fit(
        WrightFisher(N), TimeSeries(T, np.array(K)[:, None], 40), shared=True, level=0.5
    )
    assert pooled["locus"] == "all"
    fall = pooled["log_likelihood"] - height(twin.haploid(pooled["s_upper"]))
    assert fall == pytest.approx(chi2.ppf(0.5, 1) / 2, abs=1e-5)


def test_the_horses_at_full_size_peak_where_the_chain_does():
    t, k, n = [0, 1380, 3260, 3440, 3780, 3900], [0, 1, 15, 12, 15, 18], [10, 22, 20, 20, 36, 38]
    (row,) = fit(WrightFisher(5000), TimeSeries(t, k, n))
    at = [row["s_lower"], row["s"] - 1e-5, row["s"], row["s"] + 1e-5, row["s_upper"]]
    falls = [
        row["log_likelihood"] - Chain(WrightFisher(5000, s=s)).log_likelihood(t, k, n) for s in at
    ]
    assert falls[::2] == pytest.approx([FALL, 0, FALL], abs=1e-6)
    assert min(falls[1], falls[3]) > 0


def test_genotype_fitnesses_and_dominance_reach_the_same_peak():
    series = TimeSeries([0, 2, 4, 9], [[4, 19, 37, 45], [95, 73, 60, 55]], 100)
    peak = minimize(lambda w: -height((1, *w), 30, series), [2, 1], method="Nelder-Mead")
    (by_w,), (by_h,) = (fit(WrightFisher(30), series, free=free) for free in ("w", ("s", "h")))
    assert [by_w["w1"], by_w["w2"]] == pytest.approx(peak.x, rel=2e-3)
    assert [1 + by_h["h"] * by_h["s"], 1 + by_h["s"]] == pytest.approx(peak.x, rel=2e-3)
    _, at_end = top(lambda w1: height((1, w1, by_w["w2_lower"]), 30, series), 0.5, 10)
    assert at_end == pytest.approx(-peak.fun - FALL, abs=2e-3)
    assert by_w["p_value"] == pytest.approx(chi2.sf(by_w["likelihood_ratio"], 2))
    assert by_h["s_lower"] < 0 < by_h["s_upper"]
    assert (by_h["status"], by_h["h_lower"], by_h["h_upper"]) == ("open interval", None, None)


def test_dominance_alone_has_an_interval_and_no_test():
    (row,) = fit(WrightFisher(N, s=0.6, h=0.5), SERIES, free="h")
    h, best = top(lambda h: height((1, 1 + 0.6 * h, 1.6)), -1, 3)
    assert row["h"] == pytest.approx(h, abs=1e-3)
    assert height((1, 1 + 0.6 * row["h_upper"], 1.6)) == pytest.approx(best - FALL, abs=2e-3)
    assert row["p_value"] is None


def test_a_pool_gives_the_best_whole_size():
    series = simulated(WrightFisher(20), 12, [0, 2, 4], 50, seed=1)
    (row,) = fit(WrightFisher(500), series, free="N", shared=True)
    heights = {size: height((1, 1, 1), size, series) for size in range(row["N"] - 2, row["N"] + 3)}
    assert row["N"] == max(heights, key=heights.get)
    assert row["log_likelihood"] == pytest.approx(heights[row["N"]])
    for end, inward in ((row["N_lower"], 1), (row["N_upper"], -1)):
        outside, inside = (height((1, 1, 1), end + step, series) for step in (-inward, inward))
        assert outside < row["log_likelihood"] - FALL < inside


def test_size_and_turnover_together_are_flat_and_give_no_estimate():
    series = simulated(WrightFisher(20), 10, [0, 8], 30, seed=2)
    bounds = {"N": (5, 120), "rho": (0.2, 1)}
    (row,) = fit(PartialUpdate(20, 10), series, free=["N", "rho"], shared=True, bounds=bounds)
    assert (row["status"], row["N"], row["rho"]) == ("flat", None, None)
    assert "N/(2 - rho)" in row["message"]


def test_what_is_no_estimate_is_reported_in_its_row():
    k = [[0, 0, 0], [9, 9, 9], [0, 0, 0], [4, 9, 9], [4, 0, 0], [3, 0, 0], [2, 5, 7]]
    n = [[9] * 3, [9] * 3, [0] * 3, [9] * 3, [9] * 3, [9, 0, 0], [9] * 3]
    rows = fit(WrightFisher(30), TimeSeries([0, 5, 10], *(np.array(a)[:, None] for a in (k, n))))
    assert list(rows["status"]) == ["no variation"] * 3 + ["bound", "bound", "flat", "ok"]
    assert [row["s"] for row in rows[:-1]] == [None] * 6
    assert rows[3]["s_lower"] > 0 > rows[4]["s_upper"]
    assert (rows[3]["s_upper"], rows[4]["s_lower"]) == (None, None)
    assert "s=10" in rows[3]["message"]
    assert "3 no variation, 2 bound, 1 flat" in rows.notes[0]


def test_bounds_cut_an_interval_or_hold_the_peak():
    (free,) = fit(WrightFisher(N), SERIES)
    (cut,) = fit(WrightFisher(N), SERIES, bounds={"s": (0, free["s"] + 0.01)})
    assert (cut["status"], cut["s_upper"]) == ("open interval", None)
    assert cut["s"] == pytest.approx(free["s"], rel=1e-5)
    (held,) = fit(WrightFisher(N), SERIES, bounds=(-0.5, 0))
    assert (held["status"], held["s"]) == ("bound", None)
    assert held["p_value"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("free", ["s", "h"])
def test_a_second_peak_is_reported_and_the_interval_spans_both(free, monkeypatch):
    def two_peaks(x):
        return np.logaddexp(-(((x - 0.9) / 0.25) ** 2), -1 - ((x + 0.1) / 0.25) ** 2)

    def log_likelihoods(self, values, series, loci, tolerance):
        return Estimate(np.full(len(loci), two_peaks(values[free])), np.zeros(len(loci)))

    monkeypatch.setattr(Problem, "log_likelihoods", log_likelihoods)
    (row,) = fit(WrightFisher(N, s=0.1, h=0.5), SERIES, free=free)
    expected = [-0.1 - 0.25 * (FALL - 1) ** 0.5, 0.9, 0.9 + 0.25 * FALL**0.5]
    assert [row[free + part] for part in ("_lower", "", "_upper")] == pytest.approx(expected, 1e-3)
    assert row["status"] == "second peak"


@pytest.mark.parametrize("unknown, status", [(0.0, "no test"), (0.3, "failed")])
def test_a_likelihood_that_cannot_be_found_is_never_taken_for_a_low_one(
    unknown, status, monkeypatch
):
    def log_likelihoods(self, values, series, loci, tolerance):
        s = values["s"]
        height = np.nan if abs(s - unknown) < 0.05 else -(((s - 0.4) / 0.1) ** 2)
        return Estimate(np.full(len(loci), height), np.zeros(len(loci)))

    monkeypatch.setattr(Problem, "log_likelihoods", log_likelihoods)
    (row,) = fit(WrightFisher(N), SERIES)
    assert (row["status"], row["p_value"]) == (status, None)
    assert row["s"] == (pytest.approx(0.4, 1e-5) if status == "no test" else None)


def test_other_models_have_their_s_fitted():
    (row,) = fit(mpu.FluctuatingUpdate(30, {30: 1}), SERIES)
    assert row["s"] == pytest.approx(top(lambda s: height(twin.haploid(s), 30), 0, 1)[0], 1e-4)


def test_counts_that_the_model_cannot_produce_fail_with_the_reason():
    for free in ("s", "N"):
        (row,) = fit(
            WrightFisher(20), SERIES, i=0, free=free, bounds=(2, 30) if free == "N" else None
        )
        assert row["status"] == "failed"
        assert "cannot produce" in row["message"]


def test_selection_is_fitted_in_every_epoch_of_a_history():
    def history(s):
        return mpu.History([(WrightFisher(40, s=s), 4), (PartialUpdate(20, 10, s=s), 1)])

    (row,) = fit(history(0), SERIES)
    found = Chain(history(row["s_lower"])).log_likelihood([0, 3, 8, 16], K, 40).sum()
    assert found == pytest.approx(row["log_likelihood"] - FALL, abs=1e-5)


def test_intervals_cover_and_neutral_p_values_are_uniform():
    runs, t = 400, [0, 10, 20, 30]
    low, high = binom.interval(0.999, runs, 0.05)
    selected = fit(WrightFisher(150), simulated(WrightFisher(150, s=0.03), runs, t, 60, seed=3))
    assert low <= np.sum((selected["s_lower"] > 0.03) | (selected["s_upper"] < 0.03)) <= high
    series = simulated(WrightFisher(150), runs, t, 60, seed=4)
    neutral = fit(WrightFisher(150), series)
    assert low <= np.sum(neutral["p_value"] < 0.05) <= high
    (alone,) = fit(WrightFisher(150), series[7])
    for name in ("s", "s_lower", "s_upper", "log_likelihood"):
        assert neutral[7][name] == pytest.approx(alone[name], abs=2e-5)


def test_a_scan_resumes_only_its_own_file(tmp_path, monkeypatch):
    monkeypatch.setattr("markovpu.inference._fit._SERIES_IN_A_CHUNK", 2)
    series, out = TimeSeries([0, 4], [[[9, 12]], [[15, 15]], [[20, 16]]], 30), tmp_path / "scan.csv"
    with ThreadPoolExecutor(2) as executor:
        rows = fit(WrightFisher(20), series, out=out, executor=executor)
    whole = out.read_bytes()
    with out.open(newline="") as file:
        assert [row["status"] for row in csv.DictReader(file)] == list(rows["status"])
    out.write_bytes(whole[: len(whole) * 2 // 3])
    assert fit(WrightFisher(20), series, out=out, resume=True) == rows
    assert out.read_bytes() == whole
    with pytest.raises(ValueError, match="checksum"):
        fit(WrightFisher(20), series, level=0.9, out=out, resume=True)


@pytest.mark.parametrize(
    "model, options, message",
    [
        (WrightFisher(N), {"free": "q"}, "free='q' is unknown"),
        (WrightFisher(N), {"free": "w,s"}, "give w alone"),
        (WrightFisher(N), {"free": "h"}, "no effect at s=0"),
        (WrightFisher(N, w=(1, 2, 3)), {}, "use free='w'"),
        (WrightFisher(N, fitness=lambda i: 1.1), {}, "fitness function"),
        (mpu.FluctuatingUpdate(N, "uniform"), {"free": "N"}, "cannot be fitted"),
        (mpu.FluctuatingUpdate(N, "uniform"), {"free": "w"}, "no parameter w"),
        (WrightFisher(N), {"bounds": (0.1, 0.2)}, "hold 0"),
        (WrightFisher(N), {"bounds": {"N": (2, 9)}}, "in bounds='N' is unknown"),
        (WrightFisher(N), {"level": 95}, "level=95"),
        (WrightFisher(N), {"i": 61}, "i=61"),
        (WrightFisher(30), {"replace": False}, "n=40 cannot be drawn"),
    ],
)
def test_bad_arguments_are_refused_by_name(model, options, message):
    with pytest.raises(ValueError, match=message):
        fit(model, SERIES, **options)


def test_a_series_has_three_axes_and_gives_its_loci():
    series = TimeSeries(T, np.array(K)[:, None], 40, loci=["a", "b"], details={"position": [5, 9]})
    assert TimeSeries(T, K[0], 40).k.shape == (1, 1, 4)
    assert series["b"].k.tolist() == series[-1].k.tolist() == [[K[1]]]
    assert series["b"].details == {"position": [9]}
    with pytest.raises(ValueError, match=r"k\[:, None\]"):
        TimeSeries(T, K, 40, loci=["a", "b"])
    with pytest.raises(ValueError, match="time running forward"):
        TimeSeries(T[::-1], K, 40)
    with pytest.raises(TypeError, match="read_counts"):
        fit(WrightFisher(N), "counts.csv")
