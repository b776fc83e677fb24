"""Spectra and sample distributions, against dense matrices and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import markovpu as mpu

WF = mpu.WrightFisher


def dense_step(size, model):
    """Return the matrix of a step from the definition, and its number of newborns."""
    survivors, i = min(model.N - model.M, size), np.arange(size + 1)
    x, born = i / size, model.N - survivors
    mutant, wild = x * (1 + model.s), 1 - x
    if model.h is not None:
        mixed = 1 + model.h * model.s
        mutant, wild = x * (x * (1 + model.s) + (1 - x) * mixed), (1 - x) * (x * mixed + 1 - x)
    p = np.divide(mutant, mutant + wild, out=x.copy(), where=mutant + wild > 0)
    births = stats.binom.pmf(
        np.arange(born + 1), born, (p * (1 - model.u) + (1 - p) * model.v)[:, None]
    )
    if not survivors:
        return births, born
    kept = stats.hypergeom.pmf(np.arange(survivors + 1), size, i[:, None], survivors)
    return np.array([np.convolve(a, b) for a, b in zip(kept, births, strict=True)]), born


def dense_spectrum(weights, models, n):
    for model in models:
        P, born = dense_step(len(weights) - 1, model)
        weights = weights @ P + born * (np.arange(model.N + 1) == 1)
    N = len(weights) - 1
    sites = weights[1:-1] @ stats.hypergeom.pmf(np.arange(n + 1), N, np.arange(1, N)[:, None], n)
    return np.pad(sites[1:-1], 1)


def dense_equilibrium(model):
    P, born = dense_step(model.N, model)
    return born * np.pad(np.linalg.inv(np.eye(model.N - 1) - P[1:-1, 1:-1])[0], 1)


def assert_promised(found, wanted):
    assert_allclose(found, wanted, rtol=1e-9, atol=1e-18 * wanted.max())


@pytest.mark.parametrize("method", ["direct", "graded"])
@pytest.mark.parametrize("forces", [{"s": 0.05}, {"s": -0.02, "h": 0.3}, {"s": -1, "h": 0}])
def test_steady_growth_and_decline_equal_dense_steps(method, forces):
    models = [WF(N, **forces) for N in [*range(260, 420, 9), *range(420, 330, -11), 332, 332]]
    history = mpu.History([(model, 1) for model in models])
    found = mpu.Chain(history, method=method).frequency_spectrum(15)
    assert_promised(found, dense_spectrum(dense_equilibrium(models[0]), models, 15))


def test_the_neutral_spectrum_of_pairs_follows_the_heterozygosity_through_long_growth():
    sizes = np.geomspace(1e4, 3e4, 1500).round().astype(int)
    pairs = 2.0 * sizes[0]  # the pairs that differ, at equilibrium
    for parents in sizes[:-1]:  # two newborns have different parents, and a new mutation each
        pairs = pairs * (1 - 1 / parents) + 2
    chain = mpu.Chain(mpu.History([(WF(N), 1) for N in sizes]))
    assert chain.frequency_spectrum(2)[1] == pytest.approx(pairs, rel=1e-10)


@pytest.mark.parametrize(("N", "n"), [(30, 30), (10**9, 1000), (10**12, 12)])
def test_the_neutral_moran_spectrum_is_proportional_to_one_over_k(N, n):
    # A mutant spends N/j steps at j copies, and sampling keeps the shape 1/j.
    found = mpu.Chain(mpu.Moran(N)).frequency_spectrum(n, mu=0.5)
    assert_allclose(found[1:-1], 0.5 * N / np.arange(1, n), rtol=1e-9)
    assert found[0] == found[-1] == 0


@pytest.mark.parametrize("n", [350, 400])
def test_a_sample_of_most_of_the_population_is_as_exact(n):
    model = WF(400, s=-0.01)
    found = mpu.Chain(model, method="graded").frequency_spectrum(n)
    assert_promised(found, dense_spectrum(dense_equilibrium(model), [], n))


def test_a_cycle_has_the_spectrum_of_many_cycles_at_each_phase():
    models = [mpu.PartialUpdate(12, 4, s=-0.2)] * 2 + [mpu.PartialUpdate(25, 20, s=0.1)]
    found = mpu.Chain(mpu.Cycle([(models[0], 2), (models[2], 1)])).frequency_spectrum(6, t=[3, 7])
    weights = np.zeros(26)
    steps = [dense_step(size, model) for size, model in zip((25, 12, 12), models, strict=True)]
    for P, born in steps * 600:
        weights = weights @ P + born * (np.arange(P.shape[1]) == 1)
    assert_promised(found[0], dense_spectrum(weights, [], 6))
    assert_promised(found[1], dense_spectrum(weights, models[:1], 6))


@pytest.mark.parametrize("n", [4, 5])
def test_folding_adds_each_count_to_its_complement_once(n):
    folded = mpu.Chain(mpu.Moran(20)).frequency_spectrum(n, folded=True)
    wanted = {4: [0, 20 + 20 / 3, 10, 0, 0], 5: [0, 25, 10 + 20 / 3, 0, 0, 0]}
    assert_allclose(folded, wanted[n], rtol=1e-12)


@pytest.mark.parametrize(
    ("N", "u", "v"), [(50, 0.01, 0.03), (10**9, 1e-10, 3e-9), (10**7, 1e-3, 2e-3)]
)
def test_a_neutral_moran_sample_at_stationarity_is_beta_binomial(N, u, v):
    found = mpu.Chain(mpu.Moran(N, u=u, v=v)).sample_distribution(40)
    a, b, k = N * v / (1 - u - v), N * u / (1 - u - v), np.arange(40)
    wanted = np.cumprod(np.r_[1, (40 - k) * (a + k) / ((k + 1) * (b + 39 - k))])
    assert_promised(found, wanted / wanted.sum())


@pytest.mark.parametrize("method", ["direct", "graded"])
def test_a_sample_from_given_counts_has_the_axes_of_times_and_starts(method):
    model = WF(300, s=0.02, u=1e-3, v=1e-4)
    P, sample = dense_step(300, model)[0], stats.binom.pmf(np.arange(9), 8, np.c_[:301] / 300)
    found = mpu.Chain(model, method=method).sample_distribution(8, [5, 0], [7, 151], replace=True)
    for k, t in enumerate([5, 0]):
        assert_promised(found[k], np.linalg.matrix_power(P, t)[[7, 151]] @ sample)


@pytest.mark.filterwarnings("ignore:the spectrum at equilibrium is exact")
def test_the_spectrum_under_strong_balancing_selection_follows_the_product_formula():
    N, w1 = 10**5, 1.008
    x = np.arange(1, N) / N
    mutant, wild = x + (1 - x) * w1, x * w1 + 1 - x
    up = x * (1 - x) * mutant / (x * mutant + (1 - x) * wild)
    products = np.cumprod(np.r_[1, wild / mutant].astype(np.longdouble))
    beyond = np.cumsum(products[::-1])[::-1]
    stays = beyond[1:] / beyond[0] / products[1:] / up
    chain = mpu.Chain(mpu.Moran(N, w=(1, w1, 1)), method="graded")
    wanted = float(stays @ (2 * x * (1 - x))) * N / (N - 1)
    assert chain.frequency_spectrum(2)[1] == pytest.approx(wanted, rel=1e-9)
    assert chain.explain()[-1]["method"].startswith("graded, from the ancestral model")


def test_only_a_constant_spectrum_is_known_to_be_beyond_the_float_range():
    balanced = WF(10**6, w=(1, 1.01, 1))
    with pytest.raises(mpu.RangeError, match="over 1e308 sites"):
        mpu.Chain(balanced).frequency_spectrum(5)
    with pytest.raises(mpu.AccuracyError, match="over 1e308 sites") as refusal:
        mpu.Chain(mpu.History([(balanced, 1), (WF(10**6), 1)])).frequency_spectrum(5)
    assert refusal.type is mpu.AccuracyError


def test_one_way_mutation_ends_with_only_mutants_however_harmful():
    with pytest.warns(UserWarning, match="back mutation"):
        found = mpu.Chain(WF(10**5, s=-1, h=0, v=1e-6)).sample_distribution(3)
    assert found.tolist() == [0, 0, 0, 1]


def test_without_mutation_the_long_run_sample_is_all_of_one_type():
    found = mpu.Chain(mpu.Moran(10**6)).sample_distribution(3, x=0.25)
    assert_allclose(found, [0.75, 0, 0, 0.25], rtol=1e-10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mpu.Chain(WF(10)).frequency_spectrum(11), "n=11 is more than the N=10"),
        (lambda: mpu.Chain(WF(10)).frequency_spectrum(0), "n=0"),
        (lambda: mpu.Chain(WF(10)).frequency_spectrum(5, mu=-1), "mu=-1"),
        (lambda: mpu.Chain(WF(10, v=1e-3)).frequency_spectrum(5), "sample_distribution"),
        (lambda: mpu.Chain(WF(10)).sample_distribution(5), "no mutation"),
        (
            lambda: mpu.Chain(mpu.History([(WF(10), 1), (WF(4), 1)])).frequency_spectrum(5),
            "n=5 is more than the N=4",
        ),
        (
            lambda: mpu.Chain(mpu.Switching([WF(9), WF(7)], np.eye(2))).frequency_spectrum(3),
            "as a History",
        ),
    ],
)
def test_a_sample_that_cannot_be_had_is_refused_with_the_reason(call, words):
    with pytest.raises(ValueError, match=words):
        call()
