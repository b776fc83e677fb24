"""The gap, the eigenvalues and the effective sizes."""

import pickle
from fractions import Fraction
from math import comb, perm

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import markovpu as mpu
from tests.precise import twin

WIDE = mpmath.MPContext()
WIDE.dps = 120


def neutral_gap(N, M):
    return float(Fraction(M * (2 * N - M - 1), N**2 * (N - 1)))


def no_merger(N, M, i):
    """Return the paper's G_ii."""
    terms = (
        Fraction(comb(N - M, i - k) * comb(M, k) * perm(N - i + k, k), comb(N, i) * N**k)
        for k in range(min(i, M) + 1)
    )
    return float(sum(terms))


def wide_eigen(P, **options):
    return WIDE.eig(WIDE.matrix([[twin.wide(entry) for entry in row] for row in P]), **options)


def moran_moves(N, s):
    x = np.arange(1, N) / N
    return (1 - x) * x * (1 + s) / (1 + x * s), x * (1 - x) / (1 + x * s)


def walk(N, up, down, double=0.0):
    P = up * np.eye(N + 1, k=1) + down * np.eye(N + 1, k=-1) + double * np.eye(N + 1, k=2)
    P[[0, -1]] = 0
    return mpu.CustomModel(P + np.diag(np.maximum(1 - P.sum(axis=1), 0)))


def wavy(i):
    return np.round(1 + 0.6 * np.sin(i / 2), 3)


SIZES = [(2, 1), (2, 2), (37, 11), (1000, 1), (1000, 250), (10**6, 10**6), (10**9, 1)]


@pytest.mark.parametrize(("N", "M"), [*SIZES, (10**9, 250 * 10**6), (10**9, 10**9), (10**12, 1)])
def test_the_neutral_gap_has_its_closed_form(N, M):
    chain = mpu.Chain(mpu.PartialUpdate(N, M))
    assert_allclose(chain.spectral_gap(), neutral_gap(N, M), rtol=1e-11)
    assert_allclose(chain.leading_eigenvalue(), 1 - neutral_gap(N, M), rtol=1e-13)
    assert 0 < chain.error_estimate() < 1e-10


@pytest.mark.parametrize(
    ("model", "share"),
    [
        (mpu.FluctuatingUpdate(10**5, {1: 0.5, 50_000: 0.5}), {1: 0.5, 50_000: 0.5}),
        (mpu.FluctuatingUpdate(60, "uniform"), dict.fromkeys(range(61), 1 / 61)),
    ],
)
def test_the_neutral_gap_of_a_mixture_is_the_mean_of_the_gaps(model, share):
    wanted = sum(mass * neutral_gap(model.N, M) for M, mass in share.items())
    assert_allclose(mpu.Chain(model).spectral_gap(), wanted, rtol=1e-11)


@pytest.mark.parametrize(
    ("N", "M", "u", "v"),
    [
        (50, 50, 1e-9, 1e-9),
        (50, 7, 1e-60, 3e-60),
        (50, 20, 0, 1e-9),
        (50, 20, 1e-3, 0),
        (1500, 1500, 0.05, 0.05),  # the mode is zero at the likeliest state
        (10**9, 10**9, 1e-15, 3e-15),
        (10**9, 5 * 10**8, 1e-6, 1e-6),
        (10**9, 1, 0, 1e-8),
    ],
)
def test_the_gap_under_neutral_mutation_is_rho_times_the_two_rates(N, M, u, v):
    found = mpu.Chain(mpu.PartialUpdate(N, M, u=u, v=v)).spectral_gap()
    assert_allclose(found, M / N * (u + v), rtol=1e-11)


@pytest.mark.parametrize("N", [20, 400])
def test_a_mode_that_alternates_counts_by_its_modulus(N):
    chain = mpu.Chain(mpu.WrightFisher(N, u=0.9, v=0.9))
    assert_allclose([chain.leading_eigenvalue(), chain.spectral_gap()], [0.8, 0.2], rtol=1e-11)
    assert_allclose(chain.eigenvalues(3), [1, -0.8, 0.64 * (1 - 1 / N)], rtol=1e-11)


def test_a_tiny_gap_beside_minus_one_keeps_its_digits():
    rate = 1 - Fraction(1, 10**9)
    assert_allclose(
        mpu.Chain(mpu.WrightFisher(10, u=rate, v=rate)).spectral_gap(), 2e-9, rtol=1e-11
    )


@pytest.mark.parametrize(
    "model",
    [
        mpu.PartialUpdate(40, 10, s=-0.9),
        mpu.PartialUpdate(40, 39, s=50),
        mpu.WrightFisher(30, s=1e12),
        mpu.WrightFisher(30, s=Fraction("-0.999999")),
        mpu.PartialUpdate(60, 30, s=3, h=20),
        mpu.PartialUpdate(40, 20, s=0.3, h=-3),
        mpu.PartialUpdate(40, 20, s=0.3, h=-3, u=1e-9, v=1e-5),
        mpu.PartialUpdate(30, 30, s=2, u=1e-9),
        mpu.PartialUpdate(30, 8, s=-0.5, u=1e-30, v=0.01),
        mpu.PartialUpdate(30, 10, fitness=wavy),
        mpu.PartialUpdate(16, 16, fitness=wavy, u=1e-9, v=1e-9),
        mpu.FluctuatingUpdate(25, "uniform", s=-0.95),
        mpu.FluctuatingUpdate(25, {0: 0.25, 1: 0.5, 25: 0.25}, s=9),
        mpu.LifetimeSelection(30, 0.4, s=-0.5, s_death=0.9),
        walk(60, 0.3, 0.2, double=0.1),
        mpu.CustomModel([[0.5, 0.5, 0, 0], [0.2, 0.8, 0, 0], [0.1, 0.1, 0.4, 0.4], [0, 0, 0, 1]]),
    ],
)
def test_the_gap_and_lambda_equal_those_of_precise_chain(model):
    chain, precise = mpu.Chain(model), mpu.PreciseChain(model, digits=15)
    assert_allclose(chain.spectral_gap(), float(precise.spectral_gap()), rtol=1e-11)
    assert_allclose(chain.leading_eigenvalue(), float(precise.leading_eigenvalue()), rtol=1e-11)


@pytest.mark.parametrize("N", [5000, 10**9])
def test_a_tiny_lambda_keeps_its_digits_at_large_n(N):
    # All but one mutant's line is gone after a step, so lambda is the chance of one offspring.
    s = -1 + Fraction(1, 10**20)
    found = mpu.Chain(mpu.WrightFisher(N, s=s)).leading_eigenvalue()
    assert_allclose(found, 1e-20 * N / (N - 1), rtol=1e-11)


def test_a_tiny_lambda_holds_where_neighbouring_rows_land_far_apart():
    found = mpu.Chain(mpu.WrightFisher(10**9, s=1e6)).leading_eigenvalue()
    assert_allclose(found, 1 / (1 + 1e6), rtol=1e-8)  # up to terms in 1/N


@pytest.mark.parametrize("s", [-0.9, -0.05, 0.002, 0.3, 20])
def test_the_moran_gap_is_that_of_its_symmetrised_tridiagonal_matrix(s):
    up, down = moran_moves(800, s)
    rates = linalg.eigvalsh_tridiagonal(up + down, -np.sqrt(up[:-1] * down[1:]))
    chain = mpu.Chain(mpu.Moran(800, s=s))
    assert_allclose(chain.spectral_gap(), rates[0], rtol=1e-10)
    assert_allclose(1 - chain.eigenvalues(7)[2:], rates[:5], rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"s": 0.01},
        {"s": -0.01},
        {"s": -0.2},
        {"s": 0.01, "h": 0},
        {"s": 0.01, "u": 1e-7, "v": 1e-6},
    ],
    ids=str,
)
def test_graded_equals_direct(options):
    model = mpu.PartialUpdate(1200, 300, **options)
    graded, direct = mpu.Chain(model, method="graded"), mpu.Chain(model, method="direct")
    assert_allclose(graded.spectral_gap(), direct.spectral_gap(), rtol=1e-11)
    assert_allclose(graded.eigenvalues(5), direct.eigenvalues(5), rtol=1e-11)


def test_under_strong_selection_the_gap_is_that_of_the_branching_process_at_an_end():
    # A wild type among mutants leaves 1 - rho s/(1 + s) copies, up to terms in 1/(N s).
    found = mpu.Chain(mpu.PartialUpdate(10**9, rho=0.25, s=0.01)).spectral_gap()
    assert_allclose(found, 0.25 * 0.01 / 1.01, rtol=1e-6)


@pytest.mark.parametrize("N", [1500, 10**9])
def test_a_gap_beyond_the_float_range_is_refused_and_lambda_is_one(N):
    chain = mpu.Chain(mpu.WrightFisher(N, s=5, h=30))
    with pytest.raises(mpu.RangeError, match="float range"):
        chain.spectral_gap()
    assert_allclose(chain.leading_eigenvalue(), 1, rtol=1e-11)


@pytest.mark.parametrize(("N", "M"), [(2, 1), (10, 10), (12, 5), (40, 1), (40, 10), (60, 60)])
def test_every_neutral_eigenvalue_is_the_chance_that_no_lineages_merge(N, M):
    found = mpu.Chain(mpu.PartialUpdate(N, M)).eigenvalues()
    assert found.dtype == np.float64
    assert_allclose(found, [no_merger(N, M, i) for i in range(N + 1)], rtol=1e-11)


@pytest.mark.parametrize(("N", "M"), [(1000, 250), (10**5, 10**5), (10**9, 10**8)])
def test_the_first_neutral_eigenvalues_hold_at_large_n(N, M):
    found = mpu.Chain(mpu.PartialUpdate(N, M)).eigenvalues(8)
    assert_allclose(found, [no_merger(N, M, i) for i in range(8)], rtol=1e-14)


def test_the_whole_moran_spectrum_holds_at_large_n():
    i = np.arange(1501)
    wanted = (1500**2 - i * (i - 1)) / 1500**2
    assert_allclose(mpu.Chain(mpu.Moran(1500)).eigenvalues(), wanted, rtol=1e-11)


def test_the_eigenvalues_obey_gladstiens_identity():
    model, i = mpu.PartialUpdate(24, 9), np.arange(2, 25)
    values, G = mpu.Chain(model).eigenvalues(), mpu.Coalescent(model).transition_matrix(24)
    assert_allclose(values[i - 1], values[i] + 2 / i * G[i, i - 1], rtol=1e-11)


@pytest.mark.parametrize(
    ("options", "ones"), [({}, 2), ({"v": 0.01}, 1), ({"u": 0.1, "v": 0.1}, 1)]
)
def test_one_appears_twice_without_mutation_and_once_with_it(options, ones):
    chain = mpu.Chain(mpu.PartialUpdate(20, 5, s=0.1, **options))
    values = chain.eigenvalues()
    assert (values == 1).sum() == ones
    assert_allclose(values[ones], chain.leading_eigenvalue(), rtol=1e-12)


@pytest.mark.parametrize(
    "case",
    [
        twin.partial_update(9, 9, s=1e6),
        twin.partial_update(9, 4, s=-0.9, h=0.2, u=1e-9, v=0.01),
        twin.lifetime(8, 0.9, 0.5, -0.1),
    ],
)
def test_tiny_eigenvalues_under_selection_keep_their_digits(case):
    model, P = case
    wanted = sorted((float(value.real) for value in wide_eigen(P, right=False)), key=abs)
    assert_allclose(mpu.Chain(model).eigenvalues(), wanted[::-1], rtol=1e-11)


def test_complex_eigenvalues_come_in_pairs_by_falling_modulus():
    chain = mpu.Chain(mpu.CustomModel(0.25 * np.eye(5) + 0.75 * np.roll(np.eye(5), 1, axis=1)))
    wanted = 0.25 + 0.75 * np.exp(2j * np.pi / 5 * np.array([0, 1, -1, 2, -2]))
    assert_allclose(chain.eigenvalues(), wanted, rtol=1e-12)
    assert_allclose(chain.spectral_gap(), 1 - abs(wanted[1]), rtol=1e-12)
    assert chain.eigenvalues(1).dtype == np.float64


def test_two_modes_at_nearly_one_rate_are_not_blended():
    # States 2 and 3 hold a run longest, almost equally, and state 1 barely joins them.
    P = np.diag([1, 0.1, 0.9, 0.9 + 3e-9, 0.1, 1])
    P[2, 3] = P[3, 2] = 2e-9
    P[1, 2] = P[2, 1] = P[4, 3] = 1e-12
    P[1:-1, 0] = 1 - P[1:-1].sum(axis=1)
    assert_allclose(mpu.Chain(mpu.CustomModel(P)).spectral_gap(), 0.1 - 4e-9, rtol=1e-11)


def test_a_rare_jump_that_nearly_equal_rates_magnify_is_not_missed():
    P = np.diag([1, 0.909, 0.909, 0.909, 0.909, 0.909, 0.909, 0.9097, 0.909])
    P[2, 7] = 1e-19
    P[np.arange(1, 9), np.arange(8)] = 1 - P.diagonal()[1:]
    model = mpu.CustomModel(P)
    wanted = float(mpu.PreciseChain(model, digits=15).spectral_gap())
    assert_allclose(mpu.Chain(model).spectral_gap(), wanted, rtol=1e-11)


def two_conventions(N):
    """Return a chain in which each individual copies the type that more than a third have."""
    n = np.arange(N + 1)
    up = (N - n) / N * (0.005 + 0.99 * (n / (N - 1) > 1 / 3))
    down = n / N * (0.005 + 0.99 * ((n - 1) / (N - 1) < 1 / 3))
    return mpu.CustomModel(np.diag(up[:-1], 1) + np.diag(down[1:], -1) + np.diag(1 - up - down))


def test_a_tiny_gap_between_two_metastable_regions_keeps_its_digits():
    assert_allclose(
        mpu.Chain(two_conventions(300)).spectral_gap(), 2.6411663957335e-150, rtol=1e-11
    )


def test_the_gap_of_a_matrix_can_be_beyond_the_float_range():
    P = np.diag([1, 1 - 1e-200, 0.5, 1 - 1e-200, 0.5])
    P[1, 2] = P[3, 4] = P[2, 3] = 1e-200
    P[2, 1] = P[4, 3] = 0.5
    P[3, 0], P[3, 3] = 0.5, 0.5
    with pytest.raises(mpu.RangeError, match="below 1e-308"):
        mpu.Chain(mpu.CustomModel(P)).spectral_gap()
    with pytest.raises(mpu.RangeError, match="below 1e-308"):
        mpu.Chain(two_conventions(700)).spectral_gap()


def test_a_quick_gap_is_nan_in_place_of_slow_work():
    spectrum = mpu.Chain(mpu.Moran(10**5), method="direct")._parts.spectrum
    assert np.isnan(spectrum.gap_if_quick(0.01))
    assert_allclose(mpu.Chain(mpu.Moran(50))._parts.spectrum.gap_if_quick(), 2 / 50**2, rtol=1e-12)


def test_a_periodic_chain_has_no_gap():
    chain = mpu.Chain(mpu.CustomModel([[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]]))
    assert chain.spectral_gap() == 0
    assert chain.effective_size() == np.inf
    assert_allclose(chain.eigenvalues(), [1, -1, 0], rtol=1e-14)


def test_a_chain_that_forgets_at_once_has_eigenvalues_of_exactly_zero():
    chain = mpu.Chain(mpu.WrightFisher(6, u=0.25, v=0.75))
    assert chain.eigenvalues().tolist() == [1, 0, 0, 0, 0, 0, 0]
    assert chain.leading_eigenvalue() == 0


def test_eigenvalues_without_digits_are_refused_with_a_k_that_works():
    chain = mpu.Chain(mpu.WrightFisher(280))
    with pytest.raises(mpu.AccuracyError, match=r"eigenvalues\(k=\d+\)") as refusal:
        chain.eigenvalues()
    k = int(str(refusal.value).split("k=")[1].split(")")[0])
    assert k > 20
    assert_allclose(chain.eigenvalues(k), [no_merger(280, 280, i) for i in range(k)], rtol=1e-11)


@pytest.mark.parametrize(("N", "up", "down"), [(300, 0.5, 0.5), (300, 0.6, 0.4), (100, 0.01, 0.6)])
def test_a_random_walk_has_its_closed_forms(N, up, down):
    chain, j = mpu.Chain(walk(N, up, down)), np.arange(1, N)
    gap = (up**0.5 - down**0.5) ** 2 + 4 * (up * down) ** 0.5 * np.sin(np.pi / N / 2) ** 2
    shares = (up / down) ** (j / 2) * np.sin(np.pi * j / N)
    assert_allclose(chain.spectral_gap(), gap, rtol=1e-11)
    assert_allclose(chain.quasi_stationary_distribution()[1:-1], shares / shares.sum(), rtol=1e-10)


@pytest.mark.parametrize(
    "model", [mpu.PartialUpdate(200, 50, s=0.2), mpu.PartialUpdate(200, 50, s=0.1, u=1e-9, v=1e-9)]
)
def test_a_models_own_matrix_gives_its_answers(model):
    chain = mpu.Chain(model)
    copy = mpu.Chain(mpu.CustomModel(chain.transition_matrix(sparse=True)))
    assert_allclose(copy.spectral_gap(), chain.spectral_gap(), rtol=1e-11)
    assert_allclose(copy.eigenvalues(6), chain.eigenvalues(6), rtol=1e-11)
    assert_allclose(
        copy.quasi_stationary_distribution(), chain.quasi_stationary_distribution(), rtol=1e-11
    )


@pytest.mark.parametrize(("N", "M"), [*SIZES, (50, 50)])
def test_both_neutral_effective_sizes_have_their_closed_form(N, M):
    chain, wanted = mpu.Chain(mpu.PartialUpdate(N, M)), N * (N - 1) / (2 * N - M - 1)
    assert_allclose([chain.effective_size(), chain.effective_size("variance")], wanted, rtol=1e-11)


def test_the_variance_size_depends_on_the_count_under_selection():
    chain, x = mpu.Chain(mpu.WrightFisher(100, s=1)), np.array([0.01, 0.5, 0.9])
    wanted = 100 * (1 + x) ** 2 / 2
    assert_allclose(chain.effective_size("variance", i=[1, 50, 90]), wanted, rtol=1e-13)
    assert_allclose(chain.effective_size("variance"), wanted[1], rtol=1e-13)


@pytest.mark.parametrize(
    ("question", "arguments", "error", "message"),
    [
        ("eigenvalues", {"k": 0}, ValueError, "k=0 is out of range"),
        ("eigenvalues", {"k": 2.5}, ValueError, "not whole"),
        ("eigenvalues", {}, mpu.LimitError, r"eigenvalues\(k=10\)"),
        ("quasi_stationary_distribution", {}, mpu.LimitError, "states="),
        ("effective_size", {"kind": "census"}, ValueError, "'eigenvalue' or 'variance'"),
        ("effective_size", {"i": 3}, ValueError, "kind='variance'"),
        ("effective_size", {"kind": "variance", "i": 0}, ValueError, "i=0 is out of range"),
    ],
)
def test_bad_or_oversize_requests_name_the_remedy(question, arguments, error, message):
    with pytest.raises(error, match=message):
        getattr(mpu.Chain(mpu.WrightFisher(10**9)), question)(**arguments)


def test_arrays_handed_out_alias_nothing_and_the_chain_still_pickles():
    chain = mpu.Chain(mpu.Moran(5))
    chain.quasi_stationary_distribution()[:] = chain.eigenvalues()[:] = 0
    for each in (chain, pickle.loads(pickle.dumps(chain))):
        assert_allclose(each.quasi_stationary_distribution()[1], 0.25, rtol=1e-13)
        assert_allclose(each.eigenvalues()[2], 1 - 2 / 25, rtol=1e-13)
