"""Populations that change, against rows and linear algebra written from their definitions."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest

import markovpu as mpu
from tests.models.paper_rows import birth_chance
from tests.precise.twin import assert_digits, identity, inverse

F = Fraction
A, B = mpu.PartialUpdate(5, 2, s=0.5, v=0.1), mpu.PartialUpdate(3, 1, s=-0.25, h=2)
C = mpu.PartialUpdate(7, 1, s=-1, h=0)
#: Each model with its phases: the size, and the chance, model and next phase of each step.
CASES = {
    "History": (
        mpu.History([(A, 1), (B, 2), (C, 1)]),
        [(5, [(1, A, 1)]), (5, [(1, B, 2)]), (3, [(1, B, 3)]), (3, [(1, C, 4)]), (7, [(1, C, 4)])],
    ),
    "Cycle": (
        mpu.Cycle([(A, 2), (B, 1)]),
        [(3, [(1, A, 1)]), (5, [(1, A, 2)]), (5, [(1, B, 0)])],
    ),
    "Switching": (
        mpu.Switching([A, B], [[0.9, 0.1], [0.25, 0.75]]),
        [(5, [(F(9, 10), A, 0), (F(1, 10), B, 1)]), (3, [(F(1, 4), A, 0), (F(3, 4), B, 1)])],
    ),
}


def step(N, model, i):
    """Return the chance of each count after a step of the model from i among N."""
    p = birth_chance(N, i, s=model.s, h=model.h, u=model.u, v=model.v)
    kept = min(model.N - model.M, N)
    born, row = model.N - kept, [F(0)] * (model.N + 1)
    for k in range(kept + 1):
        survive = F(comb(i, k) * comb(N - i, kept - k), comb(N, kept))
        for b in range(born + 1):
            row[k + b] += survive * comb(born, b) * p**b * (1 - p) ** (born - b)
    return row


@pytest.mark.parametrize("name", CASES)
def test_probabilities_and_times_solve_the_chain_of_phases_and_counts(name):
    model, phases = CASES[name]
    inner = [(phase, i) for phase, (N, _) in enumerate(phases) for i in range(1, N)]
    Q, timed = identity(len(inner)) * 0, identity(len(inner)) * 0
    fixing, timed_fixing = Q[0].copy(), Q[0].copy()
    for k, (phase, i) in enumerate(inner):
        N, moves = phases[phase]
        for chance, part, following in moves:
            row, length = np.array(step(N, part, i)) * chance, F(part.M, part.N)
            columns = [inner.index((following, j)) for j in range(1, part.N)]
            Q[k, columns], timed[k, columns] = row[1:-1], row[1:-1] * length
            fixing[k] += row[-1]
            timed_fixing[k] += row[-1] * length
    visits = inverse(identity(len(inner)) - Q)
    fixes = visits @ fixing
    wanted = {
        ("fixation_probability", None): fixes,
        ("extinction_probability", None): 1 - fixes,
        ("absorption_time", "steps"): visits.sum(axis=1),
        ("extinction_time", "steps"): visits @ (1 - fixes) / (1 - fixes),
        ("fixation_time", "generations"): visits @ (timed @ fixes + timed_fixing) / fixes,
    }
    chosen = [[inner.index((phase, i)) for i in (1, 2)] for phase in range(len(phases))]
    for (question, unit), values in wanted.items():
        options = {"start": range(len(phases))} | ({"unit": unit} if unit else {})
        exact, rounded = (mpu.PreciseChain(model, digits=digits) for digits in (None, 30))
        assert getattr(exact, question)([1, 2], **options).tolist() == values[chosen].tolist()
        assert_digits(getattr(rounded, question)([1, 2], **options), values[chosen], 30)


def test_a_cycle_repeats_and_a_history_settles():
    cycle, history = (mpu.PreciseChain(CASES[name][0], digits=20) for name in ("Cycle", "History"))
    assert cycle.log_fixation_probability(start=10**6) == cycle.log_fixation_probability(start=1)
    assert_digits(history.fixation_time(start=10**6), mpu.PreciseChain(C).fixation_time(), 20)
    assert cycle.fixation_probability(x=[0, 1], start=[0, 1]).tolist() == [[0, 1], [0, 1]]


def test_neutral_fixation_is_the_starting_frequency_under_any_history():
    epochs = [(mpu.WrightFisher(6), 2), (mpu.Moran(3), 3), (mpu.PartialUpdate(9, 2), 1)]
    chain = mpu.PreciseChain(mpu.History(epochs), digits=None)
    assert chain.fixation_probability(start=[0, 3, 9]).tolist() == [F(1, 6), F(1, 3), F(1, 9)]


def test_what_a_changing_population_lacks_is_refused_with_the_reason():
    chain = mpu.PreciseChain(CASES["Switching"][0])
    with pytest.raises(ValueError, match="ask spectral_gap of the model of one epoch"):
        chain.spectral_gap()
    with pytest.raises(ValueError, match="start=2 is out of range"):
        chain.fixation_time(start=2)
    with pytest.raises(mpu.LimitError, match="too large for PreciseChain; use Chain"):
        mpu.PreciseChain(mpu.Cycle([(A, 10**6), (B, 1)]))


@pytest.mark.parametrize("digits", [20, None])
def test_models_that_together_never_end_a_run_are_refused(digits):
    up, down = (mpu.CustomModel(np.eye(4)[order]) for order in ([0, 2, 3, 3], [0, 0, 1, 3]))
    with pytest.raises(ValueError, match="never lead to 0 or N"):
        mpu.PreciseChain(mpu.Cycle([(up, 1), (down, 1)]), digits=digits).absorption_time()
