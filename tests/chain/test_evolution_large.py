"""The questions on time beyond N = 2000: windows, interpolated rows and the graded grid."""

import math
import tracemalloc

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import binom

import markovpu as mpu
from markovpu.chain import _evolution, _long_run
from markovpu.chain._first_passage import FirstPassage
from markovpu.numerics._driver import Estimate
from markovpu.numerics.evolution import _window_methods

CURVES = ("convergence", "heterozygosity", "fixation_cdf", "extinction_cdf")


def stepped(model, start, times):
    """Return the distributions at increasing times, by plain steps on the states with mass."""
    kernel, N = model._kernel(), model.N
    current, masses, rows = np.eye(1, N + 1, start)[0], [], {}
    for t in range(times[-1] + 1):
        if t in times:
            masses.append(current)
        before, current = current, np.zeros(N + 1)
        for first in np.unique(np.flatnonzero(before > 1e-20) // 64) * 64:
            states = np.arange(first, min(first + 64, N + 1))
            if first not in rows:
                rows[first] = kernel.rows(states, 50.0)
            current[rows[first].first : rows[first].stop] += before[states] @ rows[first].values
    return np.array(masses)


def diversity(masses):
    N = masses.shape[-1] - 1
    states = np.arange(N + 1.0)
    return masses @ (states * (N - states)) / math.comb(N, 2)


def assert_near(found, wanted, scale=None):
    assert_allclose(found, wanted, rtol=0, atol=1e-9 * (np.max(wanted) if scale is None else scale))


def assert_same_distributions(found, wanted):
    assert found.min() >= 0
    assert np.abs(found - wanted).sum(axis=-1).max() < 1e-11


@pytest.fixture
def interpolated(monkeypatch):
    """Interpolate rows even where following every state would be quick."""
    monkeypatch.setitem(_window_methods.WAITS, _window_methods.Form.EVERY_STATE, 100.0)


@pytest.mark.parametrize(("s", "i"), [(0.01, 2070), (-0.005, 30)])
def test_the_large_methods_equal_plain_steps(s, i):
    model, t = mpu.PartialUpdate(2100, 200, s=s), [0, 1, 2, 30, 120]
    masses, chain = stepped(model, i, t), mpu.Chain(model)
    limit = np.zeros(model.N + 1)
    limit[[0, -1]] = chain.extinction_probability(i), chain.fixation_probability(i)
    for solver in (chain, mpu.Chain(model, method="direct")):
        assert_same_distributions(solver.distribution(t, i), masses)
        assert_near(solver.convergence(t, i), np.linalg.norm(masses - limit, axis=1))
        assert_near(solver.heterozygosity(t, i), diversity(masses))
        assert_near(solver.extinction_cdf(t, i), masses[:, 0], limit[0])
        assert_near(solver.fixation_cdf(t, i), masses[:, -1], limit[-1])


@pytest.mark.parametrize(
    ("model", "i"),
    [
        (mpu.PartialUpdate(8000, rho=0.3), 2000),
        (mpu.WrightFisher(8000, s=50), 1),
        (mpu.PartialUpdate(8000, rho=0.9, s=-0.9, h=0.2), 7990),
        (mpu.WrightFisher(20_000, u=0.9, v=0.8), 0),
        (mpu.WrightFisher(20_000, fitness=lambda i: np.where(i == 5003, 1.05, 1.0)), 5000),
        (mpu.LifetimeSelection(20_000, 0.5, s=0.1, s_death=0.05), 400),
        (mpu.FluctuatingUpdate(8000, {2000: 0.5, 3600: 0.5}, s=0.02), 3000),
        (mpu.FluctuatingUpdate(8000, {0: 0.5, 1: 0.49, 3600: 0.01}, s=0.02), 3000),
        (mpu.FluctuatingUpdate(6000, "uniform", s=-0.01), 2000),
    ],
)
def test_interpolated_rows_give_the_distribution_of_plain_steps(interpolated, model, i):
    t = [0, 1, 2, 6]
    chain = mpu.Chain(model)
    assert_same_distributions(chain.distribution(t, i), stepped(model, i, t))
    assert chain.explain()[-1]["method"] != "direct, on the states within reach"


@pytest.mark.parametrize(
    "model",
    [
        mpu.PartialUpdate(300, 100, s=0.03, u=0.001, v=0.002),
        mpu.PartialUpdate(300, 100, s=0.03, v=1e-6),
        mpu.PartialUpdate(220, 220, s=0.1, h=3),
        mpu.Moran(300, s=-0.5),
        mpu.LifetimeSelection(300, 0.2, s=-0.3, s_death=0.1),
        mpu.FluctuatingUpdate(300, "uniform", s=0.02),
    ],
)
def test_the_large_methods_equal_the_whole_matrix_at_all_times(monkeypatch, model):
    t, i, exact = [0, *(7**k for k in range(10)), 10**19], [1, 150], mpu.Chain(model)
    wanted = {name: getattr(exact, name)(t, i) for name in ("distribution", *CURVES)}
    monkeypatch.setattr(_evolution, "SMALL_UP_TO", 0)
    chain = mpu.Chain(model, method="graded")
    assert_same_distributions(chain.distribution(t, i), wanted["distribution"])
    for name in CURVES:
        largest = wanted[name].max(axis=0)
        assert_near(getattr(chain, name)(t, i) / largest, wanted[name] / largest)


def test_one_wright_fisher_step_at_a_million_is_binomial():
    N = 10**6
    distribution = mpu.Chain(mpu.WrightFisher(N, s=1)).distribution(1, N // 5)
    near = np.arange(N // 3 - 5000, N // 3 + 5000)
    assert_allclose(distribution[near], binom.pmf(near, N, 1 / 3), 1e-9, 1e-18 * distribution.max())
    assert (
        np.abs(distribution[near] - binom.pmf(near, N, 1 / 3)).sum()
        + abs(1 - distribution[near].sum())
        < 1e-9
    )


def test_a_neutral_million_keeps_its_mean_and_loses_diversity_at_the_papers_rate():
    N, M = 10**6, 300_000
    distribution = mpu.Chain(mpu.PartialUpdate(N, M)).distribution(10, 200_000)
    kept = (1 - M * (2 * N - M - 1) / (N**2 * (N - 1))) ** 10
    assert_allclose([distribution.sum(), distribution @ np.arange(N + 1)], [1, 200_000], rtol=1e-12)
    assert_allclose(diversity(distribution), 200_000 * 800_000 / math.comb(N, 2) * kept, rtol=1e-12)


@pytest.mark.parametrize(("N", "M"), [(10**5, 10**5), (10**9, 1), (10**9, 25 * 10**7)])
def test_neutral_heterozygosity_decays_at_the_papers_rate(N, M):
    rate = math.log1p(-M * (2 * N - M - 1) / (N**2 * (N - 1)))
    t = (np.array([5, 0, 1e-3, 1]) / -rate).round()
    found = mpu.Chain(mpu.PartialUpdate(N, M)).heterozygosity(t, [1, N // 3])
    assert_near(found / found[1], np.exp(rate * t)[:, None] * [1, 1])
    assert_allclose(found[1], [2 / N, N // 3 * (N - N // 3) / math.comb(N, 2)], rtol=1e-12)


def test_heterozygosity_under_neutral_mutation_follows_its_recursion():
    N, u = 10**6, 1e-6
    t = np.array([0, 1, 10**5, 10**6, 10**19], dtype=np.uint64)
    # Two newborns have different parents, or one; each then mutates or not.
    flips, rate = 2 * u * (1 - u), math.log1p(-1 / N) + 2 * math.log1p(-2 * u)
    wanted = flips * np.expm1(rate * t) / math.expm1(rate)
    assert_near(mpu.Chain(mpu.WrightFisher(N, u=u, v=u)).heterozygosity(t, 0), wanted)


def test_the_cdfs_of_a_selective_sweep_at_a_billion_give_the_probabilities_and_the_mean_times():
    chain, t = mpu.Chain(mpu.PartialUpdate(10**9, rho=0.5, s=0.2)), np.arange(900)
    fixed, lost = chain.fixation_cdf(t), chain.extinction_cdf(t)
    assert_allclose([fixed[-1], lost[-1]], [chain.fixation_probability(), 1 - fixed[-1]], 1e-9)
    assert_allclose((1 - fixed - lost).sum(), chain.absorption_time(), rtol=1e-9)
    assert (np.diff(fixed) >= 0).all()


def test_a_deleterious_moran_mutant_fixes_as_fast_as_its_mirror_image():
    # Given fixation, s and -s give one distribution of time, up to terms of the order of s.
    N, t = 10**8, np.array([1e15, 1.4e15, 2e15]) / 2
    rare, likely = (mpu.Chain(mpu.Moran(N, s=s)) for s in (-4.6e-6, 4.6e-6))
    assert rare.fixation_probability() < 1e-200
    shares = [c.fixation_cdf(t) / c.fixation_probability() for c in (rare, likely)]
    assert_allclose(*shares, rtol=1e-4)
    assert_allclose(rare.fixation_cdf(1e19), rare.fixation_probability(), rtol=1e-9)


def test_the_grid_stays_stable_where_the_mean_change_leaves_an_end():
    N, s = 10**7, -0.9
    chain = mpu.Chain(mpu.Moran(N, s=s))
    assert_near(chain.extinction_cdf([N, 10**4 * N], N // 10), [0, 1])
    assert chain.explain()[-1]["method"] == "graded, grid 1"


def test_a_large_recessive_sweep_has_the_mean_time_of_first_passage():
    chain, t = mpu.Chain(mpu.WrightFisher(10**7, s=0.2, h=0)), np.arange(1000)
    fixed = chain.fixation_cdf(t, x=0.01)
    assert chain.explain()[-1]["method"].startswith("graded at a front")
    assert_allclose((1 - fixed).sum(), chain.fixation_time(x=0.01), rtol=1e-8)


def test_a_balanced_polymorphism_loses_new_mutants_as_its_lowest_states_say():
    model = mpu.WrightFisher(20_000, s=-0.8, h=-0.15, u=1.25e-8, v=1.25e-8)
    chain = mpu.Chain(model)
    assert_allclose(chain.extinction_cdf(100), 0.7938706267840849, rtol=1e-9)
    assert chain.fixation_cdf(100) == 0


@pytest.mark.parametrize("v", [1e-7, 3e-5])
def test_an_early_cdf_needs_no_limit(monkeypatch, v):
    def never_quick(self, outcome, quantity, starts, **options):
        return Estimate(*np.full((2, len(starts)), np.nan))

    monkeypatch.setattr(FirstPassage, "answer_if_quick", never_quick)
    N = 10**7
    chain = mpu.Chain(mpu.WrightFisher(N, s=0.05, u=v, v=v))
    mutant = 1.05 / (N + 0.05)
    first = math.exp(N * math.log1p(-mutant * (1 - v) - (1 - mutant) * v))
    assert_allclose(chain.extinction_cdf([1, 3])[0], first, rtol=1e-9)
    assert chain.fixation_cdf(3) == 0
    assert "through its limit" not in {row["method"] for row in chain.explain()}


def test_a_cdf_that_no_grid_or_window_reaches_waits_for_its_limit(monkeypatch):
    model, t = mpu.Moran(10**5, s=-1e-3), 10**13
    unknown = Estimate(np.array([np.nan]), np.array([np.nan]))
    monkeypatch.setattr(FirstPassage, "answer_if_quick", lambda *args, **options: unknown)
    chain = mpu.Chain(model)
    assert_allclose(
        chain.fixation_cdf(t), (1 / (1 - 1e-3) - 1) * math.exp(10**5 * math.log1p(-1e-3)), rtol=1e-9
    )
    assert "through its limit" in {row["method"] for row in chain.explain()}


@pytest.mark.parametrize("N", [10**9, 10**12])
def test_single_entries_of_one_step_keep_their_digits_in_the_tails(N):
    states = (N // 4 + np.array([-6, -1, 0, 3, 6]) * (3 * N / 16) ** 0.5).astype(np.int64)
    found = mpu.Chain(mpu.WrightFisher(N)).distribution(1, x=0.25, states=states)
    with mpmath.workdps(40):
        wanted = [
            mpmath.binomial(N, j) * mpmath.mpf(3) ** (N - j) / mpmath.mpf(4) ** N
            for j in states.tolist()
        ]
    assert_allclose(found, np.array(wanted, dtype=float), rtol=1e-9)


def test_entries_from_a_grid_equal_those_of_a_branching_process(interpolated):
    # Neutral Moran copies form a critical birth-death process while they are few among 1e12.
    N, generations, states = 10**12, 50, np.array([0, 1, 8])
    chain = mpu.Chain(mpu.Moran(N))
    share = generations / (1 + generations)
    wanted = np.where(states == 0, share, (1 - share) ** 2 * share ** (states - 1.0))
    assert_allclose(chain.distribution(generations=generations, states=states), wanted, rtol=1e-9)
    assert chain.explain()[-1]["method"].startswith("graded")


def test_a_late_distribution_from_a_grid_equals_that_from_a_lattice(monkeypatch, interpolated):
    model, states = mpu.WrightFisher(6000, s=1e-3), [0, 3, 70, 2000, 5900, 6000]
    on_lattice = mpu.Chain(model)
    wanted = on_lattice.distribution(4000, states=states)
    assert on_lattice.explain()[-1]["method"] == "direct, on a lattice of states"
    monkeypatch.setitem(_window_methods.WAITS, _window_methods.Form.LATTICE, 100.0)
    chain = mpu.Chain(model)
    assert_allclose(chain.distribution(4000, states=states), wanted, rtol=1e-9)
    assert chain.explain()[-1]["method"].startswith("graded")


def test_a_narrow_peak_in_a_large_moran_population_has_the_neutral_moments(interpolated):
    N, i, t = 10**4, 3000, 2 * 10**5
    chain = mpu.Chain(mpu.Moran(N))
    masses = chain.distribution(t, i)
    assert chain.explain()[-1]["method"].startswith("graded at a peak")
    variance = -i * (N - i) * math.expm1(t * math.log1p(-2 / N**2))
    moments = [masses @ (np.arange(N + 1.0) - i) ** k for k in range(3)]
    assert_allclose(moments, [1, 0, variance], rtol=1e-9, atol=1e-9)


def test_a_grid_does_not_smooth_away_a_comb(monkeypatch):
    for form in _window_methods.Form:
        monkeypatch.setitem(_window_methods.WAITS, form, 100.0)
    N, counts = 10**5, np.arange(0, 10**5 + 1)
    initial = np.exp(-(((counts - 50_000) / 5000) ** 2) / 2) * (counts % 2 == 0)
    initial /= initial.sum()
    found = mpu.Chain(mpu.Moran(N)).distribution(1, initial=initial, states=50_000)
    assert_allclose(found, initial[50_000] / 2, rtol=1e-9)


def test_a_cdf_whose_limit_underflows_is_zero():
    chain = mpu.Chain(mpu.PartialUpdate(10**9, rho=0.25, s=-0.01))
    assert chain.fixation_cdf([0, 10**19], [0, 1, 10**9]).tolist() == [[0, 0, 1]] * 2


def test_convergence_to_a_stationary_distribution_from_interpolated_rows():
    # With u + v = 1 a newborn's type ignores its parents', so the limit is binomial.
    N, t = 10**5, [0, 1, 2]
    model = mpu.PartialUpdate(N, rho=0.5, u=0.75, v=0.25)
    masses = stepped(model, 25_100, t)
    masses[:, 23_000:27_000] -= binom.pmf(np.arange(23_000, 27_000), N, 0.25)
    wanted = np.linalg.norm(masses, axis=1)
    chain = mpu.Chain(model, max_memory=2 * 10**8)
    assert_near(chain.convergence([*t, 10**19], 25_100), [*wanted, 0])


def test_a_start_beside_the_stationary_distribution_keeps_the_digits_of_its_small_distance():
    chain = mpu.Chain(mpu.PartialUpdate(2100, rho=0.3, s=-0.2, u=1e-9, v=1e-9))
    others = chain.stationary_distribution()[1:]
    initial = math.hypot(others.sum(), np.linalg.norm(others))
    assert initial < 1e-4
    assert_near(chain.convergence([0, 10**19], 0), [initial, 0])


def test_a_time_long_after_mixing_gives_the_stationary_distribution(monkeypatch):
    monkeypatch.setattr(_long_run, "_WORTH_A_GAP", 0)
    N = 10**5
    chain = mpu.Chain(mpu.PartialUpdate(N, rho=0.5, u=0.75, v=0.25))
    wanted = binom.pmf(np.arange(N + 1), N, 0.25)
    assert_allclose(chain.distribution(10**19, 25_100), wanted, 1e-9, 1e-18 * wanted.max())


def test_a_time_long_after_absorption_gives_the_limit():
    chain = mpu.Chain(mpu.PartialUpdate(10**6, rho=0.3))
    masses = chain.distribution([10**19, 0], 250_000)
    assert_allclose(masses[:, [0, 250_000, -1]], [[0.75, 0, 0.25], [0, 1, 0]], atol=1e-10)
    assert chain.convergence(10**19, 250_000) == 0


def test_a_window_that_loses_mass_is_widened(monkeypatch):
    monkeypatch.setattr(_evolution, "SMALL_UP_TO", 0)
    N, chance = 900, 1e-11
    P = sparse.eye(N + 1, format="lil") * (1 - chance)
    P[:, 0], P[0, 0], P[N, 0], P[N, N] = chance, 1, 0, 1
    P[300, 300], P[300, 301] = 0, 1 - chance
    P[301, 301], P[301, 750] = 1 - 2 * chance, chance
    distribution = mpu.Chain(mpu.CustomModel(P)).distribution(1001, 300)
    assert_allclose(distribution[[0, 750]], [1001 * chance, 1000 * chance], rtol=1e-6)


def test_a_sparse_matrix_is_followed_without_becoming_dense():
    N, t = 20_000, 1000
    P = sparse.diags([0.5, 0.5], [-1, 1], shape=(N + 1, N + 1), format="lil")
    P[0, :2], P[N, N - 1 :] = [1, 0], [0, 1]
    chain = mpu.Chain(mpu.CustomModel(P), max_memory=10**8)
    assert_allclose(chain.extinction_cdf(t), 1 - binom.pmf(t // 2, t, 0.5), rtol=1e-10)


def test_the_work_stays_within_max_memory():
    model, most = mpu.PartialUpdate(8000, rho=0.3), 15 * 10**6
    mpu.Chain(model).distribution(300, 3000)  # so that imports are not counted
    chain = mpu.Chain(model, max_memory=most)
    tracemalloc.start()
    try:
        distribution = chain.distribution(300, 3000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < most
    assert_allclose(distribution @ np.arange(8001), 3000, rtol=1e-12)


@pytest.mark.parametrize(
    ("question", "N", "method"), [("distribution", 10**6, "direct"), ("convergence", 10**7, "auto")]
)
def test_long_work_is_refused_with_a_time_that_fits(question, N, method):
    chain = mpu.Chain(mpu.PartialUpdate(N, rho=0.3), method=method, max_memory=2**40)
    with pytest.raises(mpu.LimitError, match=r"t=[\d,]+ .* max_seconds=300; use t <= 1[0,]+$"):
        getattr(chain, question)(10 * N, N // 5)


def test_a_distribution_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match=r"max_memory.* use heterozygosity"):
        mpu.Chain(mpu.WrightFisher(10**9)).distribution(1)
