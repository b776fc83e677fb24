"""Every question, for every kind of model, against the slow twin."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import markovpu as mpu
from tests.models.paper_rows import binomial
from tests.precise import twin
from tests.precise.twin import assert_digits

F = Fraction
CASES = {
    "two individuals": twin.partial_update(2, 1, s=0.5),
    "neutral": twin.partial_update(6, 2),
    "selection": twin.partial_update(7, 3, s=F(1, 3)),
    "Wright-Fisher": twin.partial_update(5, 5, s=-0.3),
    "almost neutral": twin.partial_update(5, 2, s=1e-80),
    "almost lethal": twin.partial_update(6, 4, s=-0.999999999999),
    "huge advantage": twin.partial_update(4, 4, s=1e40),
    "overdominance": twin.partial_update(6, 3, s=0.5, h=1e9),
    "underdominance": twin.partial_update(6, 3, s=0.5, h=-1.5),
    "mutation": twin.partial_update(6, 2, s=0.1, h=0.2, u=0.01, v=0.03),
    "rare mutation": twin.partial_update(5, 5, s=-0.1, u=1e-70, v=3e-70),
    "mutation with a huge advantage": twin.partial_update(4, 4, s=1e40, u=1e-30, v=0.5),
    "mutation that almost forgets": twin.partial_update(
        3, 3, u=0.5, v=F(1, 2) - F(1, 10**40) - F(1, 10**80)
    ),
    "mutation that overshoots": twin.partial_update(4, 4, s=0.2, u=0.9, v=0.8),
    "two slow modes almost alike": twin.partial_update(3, 1, s=1e-45, h=1, u=1, v=1),
    "one-way mutation": twin.partial_update(5, 2, s=0.1, u=0.05),
    "one-way mutation back": twin.partial_update(5, 3, s=-0.2, v=0.05),
    "fitness": twin.partial_update(6, 2, fitness=lambda i: 0.5 + i / 4),
    "fitness in fractions": twin.partial_update(
        5, 4, fitness=np.vectorize(lambda i: F(3, int(i) + 4), otypes="O")
    ),
    "listed M": twin.fluctuating(
        6, {0: 0.2, 2: 0.5, 6: 0.3}, {0: F(1, 5), 2: F(1, 2), 6: F(3, 10)}, 0.1
    ),
    "uniform M": twin.fluctuating(5, "uniform", dict.fromkeys(range(6), F(1, 6)), -0.2),
    "binomial M": twin.fluctuating(
        5, stats.binom(5, 0.3), {M: binomial(5, M, F(3, 10)) for M in range(6)}, 0.2
    ),
    "lifetimes": twin.lifetime(5, 0.4, 0.1, -0.5),
    "certain death": twin.lifetime(4, 1, 0, 0.25),
    "matrix": twin.custom([[1, 0, 0, 0], [0.1, 0.2, 0.7, 0], [0.3, 0.1, 0.2, 0.4], [0, 0, 0, 1]]),
    "matrix in two classes": twin.custom(
        [[1, 0, 0, 0], [0.1, 0.2, 0.6, 0.1], [0.1, 0, 0.5, 0.4], [0, 0, 0, 1]]
    ),
    "matrix that goes round": twin.custom([[0.1, 0.8, 0.1], [0.1, 0.2, 0.7], [0.6, 0.1, 0.3]]),
}
every_case = pytest.mark.parametrize(("model", "P"), CASES.values(), ids=CASES)


def first_passage(P):
    """Return the name, the arguments and the exact value of each rational answer."""
    N, green = len(P) - 1, twin.fundamental(P)
    inside, changes = np.arange(1, N), np.subtract.outer(range(N + 1), range(N + 1)).T
    yield "transition_matrix", (), P
    yield "fundamental_matrix", (), green
    yield "sojourn_times", (inside,), np.hstack([0 * green[:, :1], green, 0 * green[:, :1]])
    yield "absorption_time", (inside,), green.sum(axis=1)
    for name, end in (("fixation", N), ("extinction", 0)):
        chances = green @ P[1:-1, end]
        yield f"{name}_probability", (inside,), chances
        yield f"{name}_time", (inside,), green @ chances / chances
    mean = (P * changes).sum(axis=1)
    yield "step_mean", (range(N + 1),), mean
    yield "step_variance", (range(N + 1),), (P * changes**2).sum(axis=1) - mean**2
    yield "distribution", (3, range(N + 1)), P @ P @ P


@every_case
def test_fractions_are_exact(model, P):
    chain = mpu.PreciseChain(model, digits=None)
    for question, args, wanted in first_passage(P):
        found = getattr(chain, question)(*args)
        assert found.tolist() == wanted.tolist(), question
        assert {type(entry) for entry in found.flat} == {Fraction}, question


@every_case
def test_all_fifty_digits_of_first_passage_are_right(model, P):
    chain = mpu.PreciseChain(model)
    for question, args, wanted in first_passage(P):
        assert_digits(getattr(chain, question)(*args), wanted)
        if question.endswith("_probability"):
            logs = [twin.WIDE.log(twin.wide(chance)) for chance in wanted]
            assert_digits(getattr(chain, f"log_{question}")(*args), logs)


@every_case
def test_the_eigenvalue_and_the_gap_each_have_fifty_digits(model, P):
    chain, wanted = mpu.PreciseChain(model), twin.leading_eigenvalue(P)
    assert_digits(chain.leading_eigenvalue(), wanted)
    assert_digits(chain.spectral_gap(), 1 - wanted)


@every_case
def test_distributions_and_distances_have_fifty_digits_at_any_time(model, P):
    chain, times, starts = mpu.PreciseChain(model), [0, 1, 2, 77, 10**6 + 1], range(len(P))
    assert_digits(chain.distribution(times, starts), [twin.power(P, t) for t in times])
    assert_digits(chain.convergence(times, starts), [twin.distances(P, t) for t in times])


@pytest.mark.parametrize("name", ["selection", "overdominance", "mutation", "rare mutation"])
def test_the_longest_time_keeps_its_digits(name):
    (model, P), t = CASES[name], 10**19
    assert_digits(mpu.PreciseChain(model).distribution(t, 2), twin.power(P, t)[2])
    assert_digits(mpu.PreciseChain(model).convergence(t, 2), twin.distances(P, t)[2])


def test_a_start_with_no_share_in_the_slowest_mode_decays_at_the_next_rate():
    model, P = twin.partial_update(6, 3, u=0.05, v=0.05)
    assert_digits(mpu.PreciseChain(model).convergence(1500, 3), twin.distances(P, 1500)[3])


def test_a_fast_mode_that_underflows_does_not_hide_a_complex_slowest_one():
    cycle = [[0.1, 0, 0.8, 0.1], [0.9, 0.1, 0, 0], [0.1, 0, 0.2, 0.7], [0.6, 0, 0.1, 0.3]]
    model, P = twin.custom(cycle)
    assert_digits(mpu.PreciseChain(model).leading_eigenvalue(), twin.leading_eigenvalue(P))


def test_geometric_lifetimes_are_independent_deaths():
    model = mpu.FluctuatingLifetimes(5, stats.geom(0.25), s=0.1)
    chain, (_, P) = mpu.PreciseChain(model, digits=None), twin.lifetime(5, 0.25, 0.1, 0)
    assert chain.transition_matrix().tolist() == P.tolist()
    assert chain.absorption_time(unit="generations") == twin.fundamental(P)[0].sum() / 4
