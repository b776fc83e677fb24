"""A population gives the same answers however it is written, and they match plain dense steps."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom, hypergeom

from markovpu import Chain, Cycle, History, Moran, PartialUpdate, WrightFisher
from tests.chain.changing_twin import step

MODELS = [
    Moran(40, s=0.1, u=0.01, v=0.002),
    WrightFisher(300, s=-0.02, h=0.3),
    WrightFisher(10**5, s=0.002),
    Moran(10**6, s=2e-5, v=1e-8),
]
#: T is forty generations, and K is a tenth of N.
QUESTIONS = [
    *(
        f"{name}([1, K])"
        for end in ("fixation", "extinction")
        for name in (f"{end}_probability", f"log_{end}_probability")
    ),
    *(
        f"{end}_time{kind}([1, K], unit='generations')"
        for end in ("absorption", "fixation", "extinction")
        for kind in ("", "_std")
    ),
    "absorption_time_quantile([0, 0.5, 0.99])",
    "fixation_time_quantile(0.1, K)",
    "extinction_time_quantile(0.9, unit='generations')",
    "heterozygosity([T, 0, 3], [0, 1, K])",
    "mean_frequency(generations=[1, 900], given='fixation')",
    "mean_frequency(T, [K, N], given='extinction')",
    "fixation_cdf([T, 300 * T], [0, K, N])",
    "extinction_cdf([0, 1, T], [1, 2])",
    "distribution([0, T], [0, 2], states=[0, 1, 7, 20])",
    "distribution(T, initial={0: 0.2, 1: 0.5, 3: 0.3}, states=[0, 2], given='extinction')",
    "sample_distribution(6, [1, T], [1, K])",
    "log_likelihood([0, 7, T], [[3, 4, 9], [0, 1, 0]], 20)",
    "log_likelihood([T], [2], 20, i=K, replace=False)",
]


def written_out(model):
    """Return the model as schedules whose epochs have the same steps, but are not equal objects."""
    twin = PartialUpdate(model.N, model.M, s=model.s, h=model.h, u=model.u, v=model.v)
    steps = round(3 * model.generation_time)
    return {
        "History": History([(model, steps), (twin, 2), (model, 1)]),
        "Cycle": Cycle([(twin, steps), (model, 2)]),
        "one epoch": Cycle([(model, 5)]),
    }


@functools.cache
def chains(model):
    return Chain(model), {kind: Chain(each) for kind, each in written_out(model).items()}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("model", MODELS)
def test_a_constant_population_written_as_a_schedule_gives_its_answers(model, question):
    names = {"N": model.N, "K": model.N // 10, "T": round(40 * model.generation_time)}
    constant, schedules = chains(model)
    expected = eval(f"chain.{question}", names | {"chain": constant})
    for kind, chain in schedules.items():
        found = eval(f"chain.{question}", names | {"chain": chain})
        # In a large population, values in time are right to a share of the largest.
        least = 1e-9 * np.nanmax(np.abs(expected)) * (model.N > 2000 and "T" in question)
        assert_allclose(found, expected, rtol=2e-9, atol=least, err_msg=kind)


@pytest.mark.parametrize("model", MODELS[1:3])
def test_a_constant_population_written_as_a_schedule_has_its_spectrum(model):
    constant, schedules = chains(model)
    for chain in schedules.values():
        assert_allclose(chain.frequency_spectrum(12), constant.frequency_spectrum(12), rtol=2e-9)


LARGE, SMALL = WrightFisher(3000, s=0.02, h=0.3), PartialUpdate(2200, 2170, s=-0.01, v=1e-5)
GROWTH = [(WrightFisher(2100 + 90 * k, s=0.02), 1) for k in range(6)]
SCHEDULES = {
    "History": History([(LARGE, 9), (SMALL, 12), (LARGE, 1)]),
    "Cycle": Cycle([(SMALL, 4), (LARGE, 7)]),
    "growth": History(GROWTH),
}
TIMES = [5, 20, 61, 140]


@functools.cache
def dense_step(size, model):
    matrix = step(size, model)
    return np.where(matrix > 1e-100, matrix, 0)  # subnormal numbers would make it slow


def dense(name, masses, first, last, stopped=False):
    """Return masses at the time `last` from those at `first`, one dense step at a time."""
    schedule = SCHEDULES[name]
    models = [model for model, steps in schedule.epochs for _ in range(steps)]
    models = models * last if name == "Cycle" else models + models[-1:] * last
    for model in models[first:last]:
        ends = masses[[0, -1]] * stopped
        inner = np.r_[masses[0] - ends[0], masses[1:-1], masses[-1] - ends[1]]
        masses = inner @ dense_step(len(masses) - 1, model)
        masses[[0, -1]] += ends
        masses[masses < 1e-100] = 0
    return masses


def from_count(name, i, stopped=False):
    masses = np.eye(1, SCHEDULES[name].N + 1, i)[0]
    spans = zip([0, *TIMES], TIMES, strict=False)
    return [masses := dense(name, masses, *span, stopped) for span in spans]


@pytest.mark.parametrize("method", ["auto", "graded"])
@pytest.mark.parametrize("name", SCHEDULES)
def test_thousands_of_copies_under_selection_match_dense_steps(name, method):
    chain, i = Chain(SCHEDULES[name], method=method), 40
    free, stopped = from_count(name, i), from_count(name, i, stopped=True)
    sizes = [len(masses) - 1 for masses in free]
    means = [masses @ np.linspace(0, 1, len(masses)) for masses in free]
    pairs = [m @ hypergeom.pmf(1, N, np.arange(N + 1), 2) for m, N in zip(free, sizes, strict=True)]
    assert_allclose(chain.mean_frequency(TIMES, i), means, rtol=1e-9)
    assert_allclose(chain.heterozygosity(TIMES, i), pairs, rtol=1e-9)
    assert_allclose(chain.extinction_cdf(TIMES, i), [m[0] for m in stopped], rtol=1e-9, atol=1e-10)
    found = chain.distribution(TIMES[-1], i)
    assert_allclose(found, free[-1], rtol=1e-9, atol=1e-18 * free[-1].max())
    x = np.linspace(0, 1, sizes[2] + 1)
    sample = free[2] @ binom.pmf(np.arange(9), 8, x[:, None])
    assert_allclose(chain.sample_distribution(8, TIMES[2], i, replace=True), sample, rtol=1e-9)


@pytest.mark.parametrize("name", SCHEDULES)
def test_the_likelihood_of_thousands_of_copies_matches_dense_steps(name):
    k, n, N = [12, 9, 25, 41], 60, SCHEDULES[name].N
    masses = np.eye(1, N + 1, N // 5)[0]
    for first, last, count in zip([0, *TIMES], TIMES, k, strict=False):
        masses = dense(name, masses, first, last)
        masses = masses * binom.pmf(count, n, np.linspace(0, 1, len(masses)))
    found = Chain(SCHEDULES[name]).log_likelihood(TIMES, k, n, i=N // 5)
    assert found == pytest.approx(np.log(masses.sum()), rel=1e-8)
