"""The matrix G, the time to the common ancestor and the number of lineages, for every model."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import markovpu as mpu
from tests.coalescent import twin
from tests.coalescent.twin import mp

KINDS = ["moran", "one or none", "partial", "wright-fisher", "listed", "uniform", "deaths", "ages"]


def model_and_newborns(kind, N):
    masses = {
        "moran": {1: 1},
        "one or none": {0: 0.75, 1: 0.25},
        "partial": {N // 3 + 1: 1},
        "wright-fisher": {N: 1},
        "listed": {0: 0.5, 1: 0.375, N: 0.125},
    }.get(kind)
    if masses is None:
        return {
            "uniform": (mpu.FluctuatingUpdate(N, "uniform"), twin.uniform),
            "deaths": (mpu.LifetimeSelection(N, 2**-10), twin.binomial(2**-10)),
            "ages": (mpu.FluctuatingLifetimes(N, stats.geom(0.75)), twin.binomial(0.75)),
        }[kind]
    model = mpu.PartialUpdate(N, *masses) if len(masses) == 1 else mpu.FluctuatingUpdate(N, masses)
    return model, twin.listed(N, masses)


def assert_close(found, wanted):
    assert_allclose(found, np.array(wanted, dtype=float), rtol=1e-11, atol=1e-290)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("N", "n"), [(2, 2), (9, 9), (10**9, 7)])
def test_a_small_sample_follows_the_papers_sum(kind, N, n):
    model, newborns = model_and_newborns(kind, N)
    coalescent, G = mpu.Coalescent(model), [twin.row(N, newborns, i) for i in range(n + 1)]
    assert_close(coalescent.transition_matrix(n), [row + [0] * (n + 1 - len(row)) for row in G])
    assert_close([coalescent.tmrca(n), coalescent.tmrca_std(n)], twin.moments(G))
    t = [min(round(3 / G[2][1]), 10**19), 0, 1, 5]
    assert_close(coalescent.lineages(t, n), [twin.power_row(G, steps) for steps in t])
    assert_close(coalescent.effective_size(), 1 / (G[2][1] * model.generation_time))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("N", "n"), [(140, 140), (10**9, 100)])
def test_the_row_of_a_large_sample_keeps_the_digits_of_its_smallest_entries(kind, N, n):
    model, newborns = model_and_newborns(kind, N)
    assert_close(mpu.Coalescent(model).transition_matrix(n)[n], twin.row(N, newborns, n))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("N", [10**9, 10**12])
def test_a_sample_of_100_among_billions_is_kingmans(kind, N):
    coalescent = mpu.Coalescent(model_and_newborns(kind, N)[0])
    assert_allclose(coalescent.tmrca(100), coalescent.kingman_tmrca(100), rtol=1e-7)
    assert_allclose(coalescent.tmrca_std(100), coalescent.kingman_tmrca_std(100), rtol=1e-7)
    t = min(round(coalescent.tmrca(2) / 10), 10**19)
    assert_allclose(coalescent.lineages(t, 100), coalescent.kingman_lineages(t, 100), atol=1e-7)


def test_a_whole_population_of_2000_has_the_exact_mean_number_of_ancestors():
    N, M = 2000, 500
    coalescent = mpu.Coalescent(mpu.PartialUpdate(N, M))
    G = coalescent.transition_matrix()
    assert_close(G.sum(axis=1), 1)
    # An individual is no ancestor if it dies and no newborn picks it.
    assert_close(G[N] @ np.arange(N + 1), N - M * (1 - Fraction(1, N)) ** M)
    assert_allclose(coalescent.tmrca(), coalescent.kingman_tmrca(), rtol=1e-3)


@pytest.mark.parametrize("N", [2, 40, 2000, 10**9, 10**12])
def test_a_moran_population_has_its_common_ancestor_n_minus_one_generations_back(N):
    assert_close(mpu.Coalescent(mpu.Moran(N)).tmrca(unit="generations"), N - 1)


def test_the_spread_of_a_huge_moran_genealogy_is_that_of_all_the_waits():
    wanted = 1e18 / 2 * math.sqrt(4 * math.pi**2 / 3 - 12)
    assert_close(mpu.Coalescent(mpu.Moran(10**9)).tmrca_std(), wanted)


@pytest.mark.parametrize(
    ("N", "t"), [(150, 200), (150, 10**6), (10**9, 10**16), (10**9, 10**19), (10**12, 10**19)]
)
def test_moran_lineages_are_a_pure_death_process(N, t):
    wanted = twin.pure_death_distribution(mp.mpf(2) / N**2, 100, lambda rate: (1 - rate) ** t)
    assert_close(mpu.Coalescent(mpu.Moran(N)).lineages(t, 100), wanted)


@pytest.mark.parametrize(("N", "n"), [(2, 1), (2, 2), (100, 100), (10**9, 60)])
def test_kingmans_limit_is_a_pure_death_process_in_continuous_time(N, n):
    coalescent, pair = mpu.Coalescent(mpu.PartialUpdate(N, rho=0.5)), mp.mpf(0.75) / N
    for t in (0, 1, N // 7, 300 * N):
        wanted = twin.pure_death_distribution(pair, n, lambda rate, t=t: mp.exp(-rate * t))
        assert_close(coalescent.kingman_lineages(t, n), wanted)
    waits = [1 / (pair * math.comb(k, 2)) for k in range(2, n + 1)]
    assert_close(coalescent.kingman_tmrca(n), mp.fsum(waits))
    spread = mp.sqrt(mp.fsum(waits, squared=True))
    assert_close(coalescent.kingman_tmrca_std(n, unit="generations"), spread / 2)


@given(st.integers(2, 25), st.data())
def test_the_chance_of_no_common_ancestor_yet_sums_to_the_mean_time(N, data):
    coalescent = mpu.Coalescent(mpu.PartialUpdate(N, data.draw(st.integers(1, N))))
    mean = coalescent.tmrca()
    assert_close(coalescent.lineages(np.arange(round(40 * mean)))[:, 2:].sum(), mean)


@pytest.mark.parametrize(
    ("N", "M"), [(10, 10), (1000, 250), (10**9, 1), (10**9, 10**9 - 1), (10**12, 10**12 - 1)]
)
def test_the_effective_size_has_its_closed_form(N, M):
    found = mpu.Coalescent(mpu.PartialUpdate(N, M)).effective_size()
    assert_close(found, N * (N - 1) / (2 * N - M - 1))
