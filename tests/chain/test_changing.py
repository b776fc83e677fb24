"""Chain's answers for small populations that change, against a dense twin."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from markovpu import (
    Chain,
    CustomModel,
    Cycle,
    FluctuatingUpdate,
    History,
    LifetimeSelection,
    Moran,
    PartialUpdate,
    Switching,
    WrightFisher,
)
from tests.chain.changing_twin import Twin

SIZES = [
    (PartialUpdate(12, 4, s=-0.1), 3),
    (PartialUpdate(30, 3, s=0.2, h=0.1), 2),
    (WrightFisher(7, s=0.05), 2),
]
MIXED = [
    (FluctuatingUpdate(9, "uniform", s=0.3), 2),
    (LifetimeSelection(9, 0.4, s=-0.2, s_death=0.1), 1),
    (CustomModel(Chain(Moran(9, s=0.5)).transition_matrix(), generation_time=9), 3),
]
MUTATING = [(PartialUpdate(10, 5, u=0.02, v=0.05), 2), (WrightFisher(16, s=0.1, v=0.01), 2)]
SWITCH = [[0.6, 0.3, 0.1], [0.0, 0.5, 0.5], [0.25, 0.0, 0.75]]
MODELS = {
    "history": History(SIZES),
    "cycle": Cycle(SIZES),
    "switching": Switching([model for model, _ in SIZES], SWITCH),
    "mixed history": History(MIXED),
    "mixed switching": Switching([model for model, _ in MIXED], SWITCH),
    "mutating cycle": Cycle(MUTATING),
}
STARTS, COUNTS, TIMES = [2, 0, 1], [1, 5], [9, 0, 1, 4, 30, 4]
OUTCOMES = ("fixation", "extinction", "absorption")
each_model = pytest.mark.parametrize("name", MODELS)


@functools.cache
def solvers(name):
    return Chain(MODELS[name]), Twin(MODELS[name])


def table(twin, function, given=None):
    """Return the mean of a function of the twin's states by start, time and count."""
    return np.array(
        [[[twin.masses(t, a, i, given) @ function for i in COUNTS] for t in TIMES] for a in STARTS]
    )


@each_model
@pytest.mark.parametrize("unit", ["steps", "generations"])
def test_probabilities_and_times_match_the_twin(name, unit):
    chain, twin = solvers(name)
    for outcome in OUTCOMES:
        rows = [twin.passage(outcome, start, COUNTS, unit) for start in STARTS]
        chance, mean, deviation = np.swapaxes(rows, 0, 1)
        for question, wanted in [(f"{outcome}_time", mean), (f"{outcome}_time_std", deviation)]:
            found = getattr(chain, question)(COUNTS, start=STARTS, unit=unit)
            assert_allclose(found, wanted, rtol=1e-11)
        if outcome != "absorption":
            found = getattr(chain, f"{outcome}_probability")(COUNTS, start=STARTS)
            assert_allclose(found, chance, rtol=1e-11)
            found = getattr(chain, f"log_{outcome}_probability")(COUNTS, start=STARTS)
            assert_allclose(found, np.log(chance), rtol=1e-11)


@each_model
@pytest.mark.parametrize("given", [None, "fixation", "extinction"])
def test_curves_and_distributions_match_the_twin(name, given):
    chain, twin = solvers(name)
    x, options = twin.counts / twin.sizes, {"start": STARTS, "given": given}
    pairs = 2 * twin.counts * (twin.sizes - twin.counts) / twin.sizes / (twin.sizes - 1)
    assert_allclose(chain.mean_frequency(TIMES, COUNTS, **options), table(twin, x, given), 1e-11)
    assert_allclose(
        chain.heterozygosity(TIMES, COUNTS, **options), table(twin, pairs, given), 1e-11
    )
    found = chain.distribution(TIMES, COUNTS, **options)
    wanted = table(twin, twin.counts[:, None] == np.arange(found.shape[-1]), given)
    assert_allclose(found, wanted, rtol=1e-11)
    assert_allclose(found.sum(axis=-1), 1, rtol=1e-13)
    assert_allclose(
        chain.distribution(TIMES, COUNTS, states=[9, 0], **options), wanted[..., [9, 0]]
    )


@each_model
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_cdfs_and_quantiles_match_the_twin(name, outcome):
    chain, twin = solvers(name)
    ended = [twin.ends(outcome)]
    for _ in range(600):
        ended.append(twin.stopped @ ended[-1])
    places = twin.first[STARTS][:, None] + COUNTS
    cdf = np.array(ended)[:, places].swapaxes(0, 1)
    if outcome != "absorption":
        found = getattr(chain, f"{outcome}_cdf")(TIMES, COUNTS, start=STARTS)
        assert_allclose(found, cdf[:, TIMES], rtol=1e-11)
    levels, shares = [0.9, 0.0, 0.01, 0.5], cdf / twin.chances(outcome)[places][:, None]
    wanted = np.stack([(shares >= q).argmax(axis=1) for q in levels], axis=1)
    found = getattr(chain, f"{outcome}_time_quantile")(levels, COUNTS, start=STARTS)
    assert found.tolist() == wanted.tolist()


@each_model
@pytest.mark.parametrize("given", [None, "fixation"])
def test_a_starting_distribution_mixes_the_starts_by_their_chances(name, given):
    chain, twin = solvers(name)
    initial = {1: 0.7, 4: 0.2, 6: 0.1}
    chances = twin.chances(given)[twin.first[1] :]
    masses = sum(p * chances[i] * twin.masses(5, 1, i, given) for i, p in initial.items())
    found = chain.distribution(5, initial=initial, start=1, given=given)
    assert_allclose(found, np.bincount(twin.counts, masses / masses.sum())[: len(found)], 1e-11)
