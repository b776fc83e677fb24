"""Seeded simulations fall within four standard errors of the exact answers."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import markovpu as mpu

PROBABILITIES = ["fixation_probability", "extinction_probability"]
TIMES = [
    f"{end}_time{std}" for end in ("absorption", "fixation", "extinction") for std in ("", "_std")
]
REFLECTING = [[0.5, 0.5, 0, 0], [0.3, 0.2, 0.4, 0.1], [0.1, 0.4, 0.3, 0.2], [0, 0, 1, 0]]


def agrees(estimate, exact):
    return np.all(abs(estimate.value - exact) < 4 * estimate.stderr)


@pytest.mark.parametrize(
    "model",
    [
        mpu.PartialUpdate(40, 10, s=0.05),
        mpu.WrightFisher(30, s=-0.03),
        mpu.Moran(8, s=0.2),
        mpu.PartialUpdate(20, 12, s=0.2, h=2),
        mpu.PartialUpdate(20, 5, s=0.1, u=0.02, v=0.05),
        mpu.PartialUpdate(4, 2, w=(1, 2, 0)),
        mpu.WrightFisher(20, fitness=mpu.payoff_fitness(20, [[1, 3], [2, 1]], 0.2)),
        mpu.FluctuatingUpdate(20, "uniform", s=0.1),
        mpu.FluctuatingUpdate(20, stats.binom(20, 0.3), s=0.1),
        mpu.FluctuatingUpdate(20, {0: 0.3, 2: 0.3, 20: 0.4}, s=-0.05),
        mpu.LifetimeSelection(20, 0.5, s=-0.05, s_death=0.2),
        mpu.FluctuatingLifetimes(20, stats.geom(0.4), s=0.1),
        mpu.CustomModel(REFLECTING, generation_time=3),
    ],
)
def test_every_markov_model_agrees_with_chain(model):
    result, chain = mpu.simulate(model, 2, runs=20_000, seed=1), mpu.Chain(model)
    for name in PROBABILITIES:
        assert agrees(getattr(result, name)(), getattr(chain, name)(2)), name
    for name, unit in itertools.product(TIMES, ("steps", "generations")):
        assert agrees(getattr(result, name)(unit=unit), getattr(chain, name)(2, unit=unit)), name


@pytest.mark.parametrize(
    "model",
    [
        mpu.WrightFisher(10**9, s=1),
        mpu.FluctuatingUpdate(10**9, {10**9: 1}, s=1),
        mpu.FluctuatingUpdate(10**12, {10**12: 1}, s=1),
        mpu.LifetimeSelection(10**9, 1, s=1),
        mpu.LifetimeSelection(10**12, 1, s=1),
        mpu.FluctuatingLifetimes(10**9, {2: 1}, s=1),
    ],
)
def test_a_mutant_among_billions_survives_as_a_branching_process(model):
    # Offspring are Poisson with mean 2. With lives of two steps, half of the founders have but one
    # step left, and so half as many offspring.
    survival = 0.7968121300200202  # the root of x = 1 - exp(-2x)
    if isinstance(model, mpu.FluctuatingLifetimes):
        survival = (survival + 1 - math.exp(-survival)) / 2
    assert agrees(mpu.simulate(model, runs=2000, seed=1).fixation_probability(), survival)


def exact_with_ages(N, lifetimes, s):
    """Return one mutant's fixation probability and absorption time, from the chain of all ages."""
    mean = sum(T * mass for T, mass in lifetimes.items())
    left = {
        k: sum(m for T, m in lifetimes.items() if k <= T) / mean
        for k in range(1, max(lifetimes) + 1)
    }
    states = list(itertools.product(itertools.product((0, 1), left), repeat=N))
    index = {state: n for n, state in enumerate(states)}
    counts = np.array([sum(mutant for mutant, _ in state) for state in states])
    P = np.zeros((len(states), len(states)))
    for state, i in zip(states, counts, strict=True):
        p = i * (1 + s) / (N + i * s)
        newborn = {
            (kind, T): m * (p if kind else 1 - p) for kind in (0, 1) for T, m in lifetimes.items()
        }
        fates = [newborn if k == 1 else {(mutant, k - 1): 1} for mutant, k in state]
        for fate in itertools.product(*(choices.items() for choices in fates)):
            after, chances = zip(*fate, strict=True)
            P[index[state], index[after]] += math.prod(chances)
    inside = (counts > 0) & (counts < N)
    start = np.array([math.prod(left[k] for _, k in state) for state in states]) * (counts == 1) / N
    visits = np.linalg.solve((np.eye(len(P)) - P)[inside][:, inside].T, start[inside])
    return visits @ P[inside][:, counts == N].sum(axis=1), visits.sum()


@pytest.mark.parametrize(
    "lifetimes", [{1: 0.7, 3: 0.3}, {2: 1.0}, {1: 0.6, 2: 0.1, 4: 0.3}, {2: 0.5, 4: 0.5}], ids=str
)
def test_ages_are_tracked_as_in_the_exact_chain_of_all_ages(lifetimes):
    # At N = 3, lifetimes of up to 3 are tracked by cohort and longer ones by individual.
    result = mpu.simulate(mpu.FluctuatingLifetimes(3, lifetimes, s=0.8), runs=100_000, seed=1)
    fixation, time = exact_with_ages(3, lifetimes, 0.8)
    assert agrees(result.fixation_probability(), fixation)
    assert agrees(result.absorption_time(), time)


@pytest.mark.parametrize(
    ("lifetimes", "corrected"),
    [(stats.poisson(1.5, loc=1), 0.4422), ({2: 0.5, 3: 0.5}, 0.4537), ({1: 0.9, 16: 0.1}, 0.3992)],
)
def test_general_lifetimes_follow_the_corrected_formula(lifetimes, corrected):
    model = mpu.FluctuatingLifetimes(200, lifetimes, s=0.01)
    assert mpu.Diffusion(model).fixation_probability(40) == pytest.approx(corrected, abs=5e-5)
    result = mpu.simulate(model, 40, runs=4000, seed=1)
    assert agrees(result.fixation_probability(), corrected)
    # Times tell the formulas apart with fewer runs than probabilities do.
    assert agrees(result.fixation_time(), mpu.Diffusion(model).fixation_time(40))
    assert not agrees(
        result.fixation_time(), mpu.Diffusion(model.renewal_limit()).fixation_time(40)
    )


def test_general_lifetimes_do_not_follow_the_renewal_limit():
    model = mpu.FluctuatingLifetimes(50, {2: 0.5, 3: 0.5}, s=0.04)
    estimate = mpu.simulate(model, 10, runs=20_000, seed=1).fixation_probability()
    assert not agrees(estimate, mpu.Chain(model.renewal_limit()).fixation_probability(10))
