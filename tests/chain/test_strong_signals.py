"""Likelihoods of large samples, and of data that reject the model."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import binom, hypergeom

from markovpu import Chain, History, Moran, PartialUpdate, WrightFisher
from markovpu.numerics.evolution._timeline import Timeline
from markovpu.numerics.likelihood._samples import Samples
from markovpu.numerics.likelihood._tube import Tubes
from tests.chain.changing_twin import mutant_birth_chance


def log_step(size, model):
    """Return the logs of a step's matrix, from its definition."""
    survivors = min(model.N - model.M, size)
    born, x = model.N - survivors, np.arange(size + 1) / size
    p = mutant_birth_chance(model, x)
    births = binom.logpmf(np.arange(born + 1), born, p[:, None])
    logs = np.full((size + 1, model.N + 1), -np.inf)
    for m in range(survivors + 1):
        kept = hypergeom.logpmf(m, size, np.arange(size + 1), survivors) if survivors else 0 * x
        logs[:, m : m + born + 1] = np.logaddexp(logs[:, m : m + born + 1], kept[:, None] + births)
    return logs


def slow_twin(models, t, k, n, i, replace):
    """Return the forward algorithm in logs on every count. `models` has the model of each step."""
    size, steps = models[0].N, {}
    logs = np.full(size + 1, -np.log(size + 1))
    if i is not None:
        logs = np.where(np.arange(size + 1) == i, 0, -np.inf)
    for now in range(0 if i is not None else t[0], t[-1] + 1):
        counts = np.arange(size + 1)
        for j in np.flatnonzero(np.array(t) == now):
            own = binom(n[j], counts / size) if replace else hypergeom(size, counts, n[j])
            logs = logs + own.logpmf(k[j])
        if now < t[-1]:
            model = models[min(now, len(models) - 1)]
            if (size, model) not in steps:
                steps[size, model] = log_step(size, model)
            logs, size = logsumexp(logs[:, None] + steps[size, model], axis=0), model.N
    return logsumexp(logs)


def in_a_tube(model, t, k, n, i=None, replace=True):
    timeline = model._timeline() if isinstance(model, History) else Timeline.constant(model)
    start = None if i is None else np.array([i])
    series = Samples(np.array(t, dtype=np.uint64), np.array([k]), np.array([n]), start, replace)
    with np.errstate(all="ignore"):
        return Tubes(timeline).log_likelihood(series, 5e-9)[0]


@pytest.mark.parametrize("seed", range(24))
def test_a_tube_matches_the_forward_algorithm_on_every_count(seed):
    random = np.random.default_rng(seed)
    rho, N = [(1, 900), (0.5, 300), (0.95, 500)][seed % 3]
    forces = {"s": random.choice([0, -0.5, 0.1, 3]), "h": random.choice([None, 0, 1])}
    forces["v"] = random.choice([0, 1e-3])
    large, small = (PartialUpdate(size, int(rho * size), **forces) for size in (N, N // 3))
    models = [large] * 3 + [small] * 2 * (seed % 2) + [large]
    replace, i = seed % 4 < 3, random.choice([None, 1, N // 2])
    t = sorted(random.integers(1, 9, 4).tolist())
    n = random.choice([20, 10**4, 10**6], 4) if replace else np.full(4, N // 5)
    k = random.binomial(n, np.minimum(random.choice([0.01, 0.4]) * random.lognormal(size=4), 0.99))
    expected = slow_twin(models, t, k, n, i, replace)
    history = History([(model, 1) for model in models])
    assert in_a_tube(history, t, k, n, i, replace) == pytest.approx(expected, rel=1e-8)


def test_staying_fixed_is_found_although_it_lies_far_from_the_likeliest_other_path():
    model, t, n = PartialUpdate(300, 30, s=-1, h=-0.15), [0, 5, 9], [5, 5, 10**4]
    expected = slow_twin([model], t, n, n, None, True)
    assert in_a_tube(model, t, n, n) == pytest.approx(expected, rel=1e-8)


def test_a_moran_population_is_extrapolated_to_the_answer_on_every_count():
    model, k, n = Moran(2400, s=0.1), [300, 380, 350], [1000] * 3
    t = [0, model.N, 3 * model.N]
    direct = Chain(model, method="direct")
    expected = direct.log_likelihood(t, k, n)
    assert direct.explain()[-1]["method"].startswith("direct")
    assert in_a_tube(model, t, k, n) == pytest.approx(expected, rel=1e-8)


def test_samples_of_1e8_keep_their_digits():
    # Two samples from one population: the likelihood is a beta integral, summed by Euler-Maclaurin.
    import mpmath

    N, n, k = 10**9, 10**8, [3 * 10**7, 3 * 10**7 + 90_000]
    with mpmath.workdps(40):
        ways = sum(mpmath.log(mpmath.binomial(n, own)) for own in k)
        exact = ways + mpmath.log(mpmath.beta(sum(k) + 1, 2 * n - sum(k) + 1) * N / (N + 1))
    found = Chain(WrightFisher(N)).log_likelihood([0, 0], k, n)
    assert found == pytest.approx(float(exact), rel=1e-8)


def test_rare_lineages_on_a_grid_match_their_tubes():
    random, t = np.random.default_rng(0), [0, 8, 16]
    k, model = random.poisson([60, 70, 90], (200, 3)), WrightFisher(10**7, s=0.02)
    chain = Chain(model, method="graded")
    found = chain.log_likelihood(t, k, 10**6)
    assert max(row["size"] for row in chain.explain() if row["answered"]) < 3000
    for row in (0, 77):
        assert found[row] == pytest.approx(in_a_tube(model, t, k[row], [10**6] * 3), rel=1e-8)


@pytest.mark.parametrize(
    ("model", "t", "k", "n", "i"),
    [
        (WrightFisher(700, s=0.8), [19], [0], [30], 350),
        (WrightFisher(700, s=1, h=0, u=1e-8, v=1e-8), [0, 34], [0, 0], [5, 5], 350),
        (WrightFisher(700, s=-0.5, u=1e-8), [0, 14, 38], [15, 9, 2500], [30, 30, 5000], None),
        (WrightFisher(700, s=0.3, v=1e-6), [0, 40], [15, 15], [30, 30], None),
        (WrightFisher(700, s=0.5, h=-1.5, v=1e-4), [0, 3, 24], [0, 2500, 2], [5, 5000, 5], None),
        (WrightFisher(700, s=-0.8, h=0, u=1e-4), [0, 25, 35], [2, 15, 50], [5, 30, 300], None),
        (WrightFisher(700, s=1, h=0, u=0.01), [0, 19, 53], [30, 150, 0], [30, 300, 30], None),
        (WrightFisher(700, s=-0.5, u=1e-4, v=1e-8), [0, 32], [2, 2], [5, 5], None),
        (WrightFisher(400, s=0.5, h=-1.5, u=0.01), [0, 17, 26], [6, 70, 0], [300, 300, 30], None),
    ],
)
def test_a_second_peak_that_passes_near_an_end_is_not_missed(model, t, k, n, i):
    expected = slow_twin([model], t, k, n, i, True)
    assert Chain(model).log_likelihood(t, k, n, i=i) == pytest.approx(expected, rel=1e-8)
    found = in_a_tube(model, t, k, n, i)
    assert np.isnan(found) or found == pytest.approx(expected, rel=1e-8)
