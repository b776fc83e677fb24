"""What Coalescent takes, returns and refuses."""

import numpy as np
import pytest

import markovpu as mpu


@pytest.mark.parametrize("question", ["tmrca", "tmrca_std", "kingman_tmrca", "kingman_tmrca_std"])
@pytest.mark.parametrize("M", [1, 4])
def test_a_size_gives_a_float_and_an_array_gives_its_shape(question, M):
    ask = getattr(mpu.Coalescent(mpu.PartialUpdate(10, M)), question)
    assert type(ask(np.int32(3))) is float
    assert ask([[1, 10]]).tolist() == [[0, ask()]]
    assert ask([]).shape == (0,)


@pytest.mark.parametrize("question", ["lineages", "kingman_lineages"])
def test_the_axes_of_t_come_before_the_number_of_lineages(question):
    ask = getattr(mpu.Coalescent(mpu.Moran(10)), question)
    assert ask([[5, 0, 5]], 3).shape == (1, 3, 4)
    assert ask([], 3).shape == (0, 4)
    assert ask(10**19, 1).tolist() == [0, 1]


def test_changing_a_returned_matrix_changes_no_later_answer():
    coalescent = mpu.Coalescent(mpu.WrightFisher(10))
    coalescent.transition_matrix()[:] = 0
    assert coalescent.tmrca(2) == pytest.approx(10)


def test_mutation_and_dominance_without_selection_leave_the_ancestry_alone():
    assert mpu.Coalescent(mpu.WrightFisher(10, h=0.2, u=0.1, v=0.2)).tmrca(2) == pytest.approx(10)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (mpu.Moran(10, s=1e-18), "s=1e-18: under selection"),
        (mpu.Moran(10, fitness=np.sqrt), "fitness is selection"),
        (mpu.FluctuatingUpdate(10, "uniform", s=0.1), "s=0.1: under selection"),
        (mpu.LifetimeSelection(10, 0.5, s_death=0.1), "s_death=0.1: under selection"),
        (mpu.LifetimeSelection(10, 1e-200), "replace more individuals per step"),
    ],
)
def test_a_model_without_a_neutral_genealogy_is_refused_with_the_reason(model, message):
    with pytest.raises(ValueError, match=message):
        mpu.Coalescent(model)


@pytest.mark.parametrize(
    ("N", "question", "arguments", "message"),
    [
        (10, "tmrca", {"n": 11}, "n=11 is out of range; give a whole number from 1 to 10"),
        (10, "transition_matrix", {"n": 0}, "n=0 is out of range"),
        (10, "lineages", {"t": -1}, "t=-1 is out of range"),
        (10, "lineages", {"t": 0.5}, "t=0.5 is not whole"),
        (10, "tmrca_std", {"unit": "years"}, "'steps' or 'generations'"),
        (10**9, "tmrca", {}, r"give n <= 5000, or use kingman_tmrca\(n\)"),
        (5000, "lineages", {"t": np.arange(10**5)}, "at most 9998 times per call"),
    ],
)
def test_a_bad_question_is_refused_with_the_remedy(N, question, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(mpu.Coalescent(mpu.WrightFisher(N)), question)(**arguments)


@pytest.mark.parametrize("question", ["lineages", "kingman_lineages"])
def test_generations_are_rounded_to_steps(question):
    ask = getattr(mpu.Coalescent(mpu.PartialUpdate(20, 5)), question)
    assert ask(generations=[0.1, 2.6], n=4).tolist() == ask([0, 10], 4).tolist()


def test_a_population_that_changes_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="a Cycle changes over time"):
        mpu.Coalescent(mpu.Cycle([(mpu.Moran(5), 2), (mpu.Moran(9), 1)]))
