"""Sojourn times, ages and long-run distributions at large N, and beside metastable regions."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import markovpu as mpu
from markovpu.numerics.windowed._plan import windowed_methods
from tests.chain import log_twin
from tests.precise import twin

BILLION = 10**9


def answered_by(chain):
    return [row["method"] for row in chain.explain() if row["answered"]][-1]


def assert_entries(found, wanted):
    """Hold 1e-9 down to 1e-9 of the largest entry, and 1e-18 of it below."""
    assert_allclose(found, wanted, rtol=1e-9, atol=1e-18 * np.max(wanted))


class BirthDeath:
    """The closed forms for a Moran model, in logs. Arrays are for the counts 1..N-1."""

    def __init__(self, model):
        chain, counts = mpu.Chain(model), np.arange(model.N + 1)
        mean = chain.step_mean(counts).astype(np.longdouble)
        moves = chain.step_variance(counts) + mean**2
        up, down = np.log((moves + mean)[1:-1] / 2), np.log((moves - mean)[1:-1] / 2)
        scale = np.r_[0, np.cumsum(down - up)]
        self.below = np.logaddexp.accumulate(scale)[:-1]
        self.above = np.logaddexp.accumulate(scale[::-1])[::-1][1:]
        self.speed = -up - scale[1:] - np.logaddexp.reduce(scale)

    def stays(self, i):
        earlier = np.arange(1, len(self.speed) + 1) <= i
        sides = np.where(earlier, self.below + self.above[i - 1], self.below[i - 1] + self.above)
        return self.speed + sides

    def age(self, i, j):
        to_j = self.stays(j) - self.speed + self.speed[j - 1]
        return float(np.expm1(np.logaddexp.reduce(self.stays(i) + to_j) - self.stays(i)[j - 1]))


def hawk_dove(N, payoffs, intensity=0.1):
    return mpu.Moran(N, fitness=mpu.payoff_fitness(N, payoffs, intensity))


@pytest.mark.parametrize(("N", "i"), [(10**12, 1), (10**6, 10**6 // 3)])
def test_neutral_moran_sojourn_times_have_their_closed_form_at_any_n(N, i):
    states = np.array([1, 90, 500, i, i + 1, i + 1000, N // 2, N - 1])
    wanted = np.where(states <= i, N * ((N - i) / (N - states)), N * (i / states))
    chain = mpu.Chain(mpu.Moran(N))
    assert_allclose(chain.sojourn_times(i, states=states), wanted, rtol=1e-10)
    assert answered_by(chain).startswith("graded, in a window")


def test_the_neutral_moran_quasi_stationary_distribution_is_uniform_at_a_billion():
    found = mpu.Chain(mpu.Moran(BILLION)).quasi_stationary_distribution(states=[0, 1, 1000, 10**8])
    assert_allclose(found, np.array([0, 1, 1, 1]) / (BILLION - 1), rtol=1e-10)


def test_a_sweep_is_never_quasi_stationary_at_a_few_copies():
    # Runs linger beside N, and the entries fall by a factor 1 + s with each copy below it.
    chain = mpu.Chain(mpu.Moran(10**7, s=0.01, v=1e-7))
    assert chain.quasi_stationary_distribution(states=[1, 100]).tolist() == [0, 0]


def test_tiny_entries_beyond_a_barrier_of_weak_selection_keep_their_digits():
    model, states = mpu.PartialUpdate(4000, 100, s=0.05), [1, 100]
    windowed, direct = (mpu.Chain(model, method=method) for method in ("graded", "direct"))
    wanted = direct.quasi_stationary_distribution(states=states)
    assert wanted.max() < 1e-80
    assert_allclose(windowed.quasi_stationary_distribution(states=states), wanted, rtol=1e-9)
    assert answered_by(windowed).startswith("graded, in a window")


def test_the_neutral_age_at_a_billion_is_that_of_kimura_and_ohta():
    x = np.array([0.1, 0.5])
    found = mpu.Chain(mpu.WrightFisher(BILLION)).allele_age(x * BILLION)
    assert_allclose(found, -2 * BILLION * x * np.log(x) / (1 - x), rtol=1e-7)  # up to terms in 1/N


def test_the_whole_stationary_distribution_of_neutral_moran_is_beta_binomial():
    N, u, v = 10**5, 2e-5, 3e-6
    wanted = stats.betabinom.pmf(np.arange(N + 1), N, *(N * np.array([v, u]) / (1 - u - v)))
    assert_entries(mpu.Chain(mpu.Moran(N, u=u, v=v)).stationary_distribution(), wanted)


def test_births_that_ignore_the_parents_give_a_binomial_at_a_billion():
    states = BILLION // 4 + np.array([-80_000, 0, 12_345, 60_001, 10**7])
    chain = mpu.Chain(mpu.WrightFisher(BILLION, u=0.75, v=0.25))
    found = chain.stationary_distribution(states=states)
    with mpmath.workdps(40):  # older SciPy has only eight digits of these
        ways = [mpmath.binomial(BILLION, k) / mpmath.mpf(3) ** k for k in states.tolist()]
        wanted = np.array(ways) * mpmath.mpf(0.75) ** BILLION
    assert_entries(found, wanted.astype(float))
    assert answered_by(chain).startswith("lattice")


def test_sojourn_times_beside_an_inner_start_sum_to_the_absorption_time():
    chain = mpu.Chain(mpu.PartialUpdate(10**5, rho=0.002, s=1e-5))
    times = chain.sojourn_times(x=0.3)
    assert answered_by(chain).startswith("graded, in a window")
    assert_allclose(times.sum(), chain.absorption_time(x=0.3), rtol=1e-10)


def test_each_step_of_a_fast_sweep_leaves_a_peak_of_its_own():
    N, s, i = 10**7, 0.05, 10**6
    odds = (1 + s) ** np.array([1, 12]) / 9
    first, twelfth = np.round(N * odds / (1 + odds)).astype(int)
    chain, states = mpu.Chain(mpu.WrightFisher(N, s=s)), [first, first + 3000, (i + first) // 2]
    assert_entries(
        chain.sojourn_times(i, states=states), stats.binom.pmf(states, N, odds[0] / (1 + odds[0]))
    )
    # A smooth average over the peaks would give 12.07.
    assert_allclose(chain.allele_age(twelfth + 5000, i), 12, rtol=1e-12)


@pytest.mark.parametrize("given", ["fixation", "extinction"])
def test_conditioned_sojourn_times_equal_the_exact_ones(given):
    model, P = twin.partial_update(9, 4, s=-0.6, h=0.2, u=1e-3)
    G = twin.fundamental(P)
    chances = G @ P[1:-1, -1 if given == "fixation" else 0]
    wanted = np.pad((G * chances / chances[:, None]).astype(float), 1)
    wanted[0 if given == "fixation" else -1] = np.nan
    assert_allclose(mpu.Chain(model).sojourn_times(np.arange(10), given=given), wanted, rtol=1e-12)


def test_sojourn_times_given_a_fixation_far_below_the_float_range_have_their_closed_form():
    N, ratio, states = BILLION, 0.99, np.array([1, 100, 5000, BILLION // 2, BILLION - 30])
    chain, x = mpu.Chain(mpu.Moran(N, s=ratio - 1)), states / N
    mean_change = x * ((N - states) / N) * (1 - ratio) / (1 + x * (ratio - 1))
    wanted = (1 - ratio**states) * (1 - ratio ** (N - states)) / mean_change
    assert_allclose(chain.sojourn_times(states=states, given="fixation"), wanted, rtol=1e-10)
    assert answered_by(chain).startswith("graded, Newton's method")


@pytest.mark.parametrize(
    "payoffs",
    [[[-1, 2], [0, 1]], [[-1, 3], [0, 1]], [[0, 2], [2, 0]]],
    ids=["most runs return", "no run returns", "half return"],
)
def test_sojourn_times_before_a_stay_beyond_the_float_range_are_given(payoffs):
    model = hawk_dove(60_000, payoffs)
    chain, stays = mpu.Chain(model), BirthDeath(model).stays(1)
    assert_allclose(
        chain.sojourn_times(states=[1, 100]), np.exp(stays[[0, 99]]).astype(float), rtol=1e-9
    )
    with pytest.raises(mpu.RangeError, match="sojourn time is over 1e308"):
        chain.sojourn_times()


def test_sojourn_times_given_an_outcome_behind_a_barrier_come_from_those_of_all_runs(monkeypatch):
    monkeypatch.setattr("markovpu.numerics._costs.TWO_QUESTIONS", 0)
    model = hawk_dove(60_000, [[-1, 2], [0, 1]])
    chain, exact = mpu.Chain(model), BirthDeath(model)
    wanted = np.exp((exact.stays(1) + exact.below - exact.below[0])[[0, 99]]).astype(float)
    found = chain.sojourn_times(states=[0, 1, 100], given="fixation")
    assert_allclose(found, [0, *wanted], rtol=1e-9)
    assert answered_by(chain) == "from all runs"


def test_an_age_is_beyond_the_float_range_only_if_runs_come_back_from_such_a_stay():
    for question in ("allele_age", "allele_age_std"):
        with pytest.raises(mpu.RangeError, match="age is over 1e308"):
            getattr(mpu.Chain(hawk_dove(60_000, [[-1, 2], [0, 1]])), question)(100)
    model = hawk_dove(60_000, [[-1, 5], [0, 1]])
    assert_allclose(mpu.Chain(model).allele_age(100), BirthDeath(model).age(1, 100), rtol=1e-9)


def test_a_stay_of_1e60_steps_gives_the_gap_the_age_and_the_quasi_stationary_distribution():
    model = hawk_dove(10**5, [[-1, 2], [0, 1]], 0.005)
    chain, exact = mpu.Chain(model), BirthDeath(model)
    stays = np.pad(np.exp(exact.stays(50_000)).astype(float), 1)
    assert stays.sum() > 1e60
    assert_allclose(chain.spectral_gap(), 1 / stays.sum(), rtol=1e-9)
    assert_allclose(chain.allele_age(3000), exact.age(1, 3000), rtol=1e-9)
    assert_entries(chain.quasi_stationary_distribution(), stays / stays.sum())


@pytest.mark.parametrize("seed", range(3))
def test_every_entry_equals_the_dense_twin_under_strong_forces(seed):
    rng, N = np.random.default_rng(seed), 150
    M, i, states = [N, 7, N][seed], [1, 75, 148][seed], [1, 40]
    s, (u, v) = np.expm1(rng.choice([-1, 1]) * rng.uniform(5, 12)), 10 ** rng.uniform(-12, -1, 2)
    options = {"s": s, "h": rng.choice([0.0, 0.5, 1.0]), "u": u, "v": v}
    chain = mpu.Chain(mpu.PartialUpdate(N, M, **options))
    logs = log_twin.log_answers(log_twin.log_matrix(N, M, **options), i)
    for given in (None, "fixation", "extinction"):
        assert_entries(chain.sojourn_times(i, given=given), np.exp(logs[given]))
    assert_entries(chain.stationary_distribution(), np.exp(logs["stationary"]))
    assert_allclose(chain.allele_age(states, i), np.exp(logs["age"][states]), rtol=1e-10)


@pytest.mark.parametrize("seed", range(2))
def test_the_methods_in_a_window_equal_the_direct_method(seed):
    rng = np.random.default_rng(seed)
    s, (u, v) = rng.uniform(-0.03, 0.03), 10 ** rng.uniform(-8, -3, 2)
    model = mpu.PartialUpdate(1100, [1100, 30][seed], s=s, h=rng.uniform(-2, 3), u=u, v=v)
    windowed, direct = (mpu.Chain(model, method=method) for method in ("graded", "direct"))
    for question, arguments in [
        ("sojourn_times", (400,)),
        ("stationary_distribution", ()),
        ("quasi_stationary_distribution", ()),
        ("allele_age_std", ([1, 50, 700], 50)),
    ]:
        assert_entries(*(getattr(chain, question)(*arguments) for chain in (windowed, direct)))
        assert answered_by(windowed).startswith(("lattice", "graded"))


@pytest.mark.parametrize("kind", ["lattice", "graded"])
@pytest.mark.parametrize(
    "model",
    [
        mpu.WrightFisher(256, s=0.25, h=30, u=1e-5, v=0.06),  # left by one long jump
        mpu.PartialUpdate(317, 105, s=0.17, h=-4, v=0.06),  # the first step shows in the entries
    ],
)
def test_each_kind_of_nodes_equals_the_direct_method_under_strong_forces(model, kind, monkeypatch):
    def of_one_kind(*arguments):
        return [method for method in windowed_methods(*arguments) if method.name.startswith(kind)]

    monkeypatch.setattr("markovpu.chain._windowed.windowed_methods", of_one_kind)
    chain, states = mpu.Chain(model, method="graded"), [51, 194]
    wanted = mpu.Chain(model, method="direct").sojourn_times(150, states=states)
    assert_allclose(chain.sojourn_times(150, states=states), wanted, rtol=1e-11)
    assert answered_by(chain).startswith(kind)


def test_an_allele_under_strong_mutation_is_almost_surely_one_step_old():
    N, v, seen = 10**7, 3e-5, 100
    chain, counts = mpu.Chain(mpu.WrightFisher(N, s=0.05, u=v, v=v)), np.arange(1, 900)
    x = counts * 1.05 / (N + 0.05 * counts)
    births = x * (1 - v) + (1 - x) * v
    first, last = stats.binom.logpmf(counts, N, births[0]), stats.binom.logpmf(seen, N, births)
    wanted = np.exp((special.logsumexp(first + last) - last[0]) / 2)
    assert_allclose([chain.allele_age(seen), chain.allele_age_std(seen)], [1, wanted], rtol=1e-9)


def test_a_lethal_that_cannot_increase_has_no_age_at_a_higher_count():
    chain = mpu.Chain(mpu.WrightFisher(10**5, s=-1))
    assert_allclose([chain.allele_age([1, 2]), chain.allele_age_std([1, 2])], [[0, np.nan]] * 2)
    with pytest.raises(ValueError, match="within N steps"):
        chain.quasi_stationary_distribution(states=1)


def test_a_nearly_lethal_allele_is_quasi_stationary_at_a_single_copy():
    # The Yaglom limit of a Poisson branching process with the mean r has r/2 + O(r^2) at 2.
    chain = mpu.Chain(mpu.WrightFisher(BILLION, s=1e-6 - 1))
    assert_allclose(chain.quasi_stationary_distribution(states=[1, 2]), [1, 1e-6 / 2], rtol=1e-5)
    assert answered_by(chain) == "graded, beside an end"


@pytest.mark.parametrize(
    "question", ["sojourn_times", "stationary_distribution", "quasi_stationary_distribution"]
)
def test_too_many_entries_are_refused_with_a_remedy_that_works(question):
    chain = mpu.Chain(mpu.WrightFisher(BILLION, s=-0.5, u=1e-9, v=1e-9))
    with pytest.raises(mpu.LimitError, match="give states="):
        getattr(chain, question)()
    assert getattr(chain, question)(states=[[1, 2]]).shape == (1, 2)
    assert getattr(chain, question)(states=[]).shape == (0,)
