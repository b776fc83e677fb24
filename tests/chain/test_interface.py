import gc
import inspect
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pytest

import markovpu as mpu
from tests.chain.passage_twin import QUESTIONS

SMALL, HUGE = mpu.PartialUpdate(40, 10, s=0.1), mpu.PartialUpdate(10**9, rho=0.25, s=0.01)
MATRIX = mpu.CustomModel([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]])


@pytest.mark.parametrize("model", [SMALL, HUGE])
def test_the_ends_are_certain_and_the_impossible_takes_nan(model):
    chain, ends = mpu.Chain(model), [0, model.N]
    assert chain.fixation_probability(ends).tolist() == [0, 1]
    assert chain.log_extinction_probability(ends).tolist() == [0, -np.inf]
    assert (
        chain.absorption_time(ends).tolist() == chain.absorption_time_std(ends).tolist() == [0, 0]
    )
    np.testing.assert_equal(chain.fixation_time(ends), [np.nan, 0])
    np.testing.assert_equal(chain.extinction_time_std(ends), [0, np.nan])
    np.testing.assert_equal(chain.hitting_time(5, [0, 5, 9]), [np.nan, 0, 0])
    assert chain.hitting_probability(1, [0, 1]).tolist() == [0, 1]


@pytest.mark.parametrize("question", [*QUESTIONS, "step_mean", "step_variance"])
@pytest.mark.parametrize("model", [SMALL, mpu.Moran(10**5)])
def test_an_int_gives_a_float_and_an_array_gives_its_shape(model, question):
    ask = getattr(mpu.Chain(model), question)
    assert type(ask(3)) is type(ask(np.int32(3))) is type(ask(3.0)) is float
    assert ask([[1, 2, 3]]).shape == (1, 3)
    assert ask([]).shape == (0,)
    ask([3])[0] = -5
    assert ask(3) == pytest.approx(ask([[1, 2, 3]])[0, 2], rel=1e-14)


def test_32_bit_parameters_give_the_answers_of_their_values():
    narrow = mpu.PartialUpdate(np.int32(100_000), np.int32(50_000), s=np.float32(0.5))
    wide = mpu.PartialUpdate(100_000, 50_000, s=0.5)
    assert mpu.Chain(narrow).fixation_time(np.int32(7)) == mpu.Chain(wide).fixation_time(7)


def test_generations_are_steps_over_the_mean_lifetime():
    chain = mpu.Chain(SMALL)
    assert chain.fixation_time(unit="generations") == chain.fixation_time() / 4
    assert chain.sojourn_times(unit="generations").sum() == pytest.approx(
        chain.absorption_time() / 4
    )


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: mpu.Chain("model"), TypeError, "is not a model"),
        (lambda: mpu.Chain(SMALL, method="fast"), ValueError, "'direct' or 'graded'"),
        (lambda: mpu.Chain(SMALL, max_memory=0), ValueError, "max_memory=0"),
        (lambda: mpu.Chain(SMALL).fixation_time(41), ValueError, "i=41.*0 to 40"),
        (lambda: mpu.Chain(SMALL).fixation_time(1.5), ValueError, "i=1.5"),
        (lambda: mpu.Chain(SMALL).fixation_time(True), TypeError, "i=True"),
        (lambda: mpu.Chain(SMALL).fixation_time(unit="years"), ValueError, "'generations'"),
        (lambda: mpu.Chain(SMALL).hitting_time(0), ValueError, "target=0"),
        (lambda: mpu.Chain(SMALL).substitution_time(), ValueError, "v > 0"),
        (lambda: mpu.Chain(MATRIX, method="graded"), ValueError, "direct"),
    ],
)
def test_bad_input_names_the_value_or_the_remedy(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: mpu.Chain(HUGE, method="direct").fixation_time(), "method='graded'"),
        (lambda: mpu.Chain(HUGE).sojourn_times(), "absorption_time"),
        (lambda: mpu.Chain(HUGE).fundamental_matrix(), "smaller N"),
        (lambda: mpu.Chain(HUGE).transition_matrix(sparse=True), "smaller N"),
        (lambda: mpu.Chain(HUGE, method="direct").hitting_time(10**8), "lower target"),
        (lambda: mpu.Chain(mpu.Moran(10**5)).transition_matrix(), "sparse=True"),
        (lambda: mpu.Chain(SMALL, max_memory=1000).fixation_time(), "raise max_memory"),
        (lambda: mpu.Chain(HUGE, max_memory=10**5).fixation_time(), "raise max_memory"),
    ],
)
def test_work_that_does_not_fit_is_refused_with_a_call_that_does(call, remedy):
    with pytest.raises(mpu.LimitError, match=remedy):
        call()


def test_auto_is_direct_for_small_populations_and_graded_for_large_ones():
    assert [mpu.Chain(mpu.Moran(N)).method for N in (1000, 10**5)] == ["direct", "graded"]


def balanced(N):
    """Return a chain whose scale density halves up to the middle, and ends at twice its start."""
    return mpu.Chain(mpu.Moran(N, fitness=lambda i: np.where(i < N // 2, 2.0, 0.5)))


def test_a_stay_of_1e270_steps_costs_no_digits():
    assert balanced(1800).fixation_probability() == pytest.approx(1 / 6, rel=1e-11)


@pytest.mark.parametrize("question", ["absorption_time", "sojourn_times"])
def test_a_stay_beyond_the_float_range_is_refused(question):
    with pytest.raises(mpu.RangeError, match="float range"):
        getattr(balanced(3000), question)()


def test_the_probability_beside_such_a_stay_is_answered():
    assert balanced(3000).fixation_probability() == pytest.approx(1 / 6, rel=1e-11)


def test_an_outcome_that_cannot_happen_has_no_chance_and_no_time():
    chain = mpu.Chain(mpu.Moran(10, u=1))
    assert (chain.fixation_probability(5), chain.extinction_probability(5)) == (0, 1)
    assert np.isnan(chain.fixation_time(5))


@pytest.mark.parametrize("model", [SMALL, mpu.WrightFisher(3000, s=-0.01)])
def test_a_dropped_chain_frees_its_work_at_once(model):
    chain = mpu.Chain(model)
    chain.fixation_time(), chain.sojourn_times(), chain.spectral_gap(), chain.convergence(9)
    works = (chain, chain._parts.equations.direct.likely_paths, chain._parts.spectrum.slowest)
    kept = [weakref.ref(work) for work in works]
    del works
    gc.disable()
    try:
        del chain
        assert [work() for work in kept] == [None] * 3
    finally:
        gc.enable()


def test_a_chain_that_has_answered_can_be_pickled():
    chain = mpu.Chain(HUGE, max_memory=2**30)
    time = chain.fixation_time()
    assert pickle.loads(pickle.dumps(chain)).fixation_time() == time


@pytest.mark.parametrize("other", ["PreciseChain", "Diffusion"])
def test_one_question_has_one_signature_in_every_solver(other):
    def parameters(solver, question):
        found = inspect.signature(getattr(solver, question)).parameters.values()
        return [(p.name, p.kind, p.default) for p in found]

    other = getattr(mpu, other)
    shared = [name for name in dir(mpu.Chain) if name[0] != "_" and hasattr(other, name)]
    for question in set(shared) - {"model", "effective_size"}:
        assert parameters(other, question) == parameters(mpu.Chain, question), question


def test_solving_loads_no_heavy_library():
    program = (
        "import sys, markovpu as mpu; print(mpu.compare(mpu.Moran(5000, s=0.1)));"
        "sys.exit(any(m in sys.modules for m in ('sympy', 'mpmath', 'matplotlib', 'scipy.stats')))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


def test_a_frequency_and_generations_are_rounded_to_the_nearest_count_and_step():
    chain = mpu.Chain(mpu.Moran(20_000))
    assert chain.fixation_probability(x=[0.07, 0.00008]) == pytest.approx([0.07, 1e-4], rel=1e-12)
    assert chain.fixation_probability(0.07 * 20_000) == pytest.approx(0.07, rel=1e-12)
    pairs = mpu.Chain(mpu.Moran(10)).heterozygosity(generations=np.linspace(0, 1, 4), x=0.5)
    assert pairs == pytest.approx(25 / 45 * 0.98 ** np.array([0, 3, 7, 10]), rel=1e-12)


def test_a_constant_model_repeats_its_answer_for_each_start():
    found = mpu.Chain(mpu.Moran(10)).fixation_probability([1, 5], start=range(3))
    np.testing.assert_allclose(found, [[0.1, 0.5]] * 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda chain: chain.fixation_time(0.05), "give x=0.05"),
        (lambda chain: chain.fixation_time(1, x=0.5), "both i=1 and x=0.5"),
        (lambda chain: chain.fixation_time(x=5), "x=5 .* from 0 to 1"),
        (lambda chain: chain.allele_age(3, x=0.001), "x=0.001 leaves one type"),
        (lambda chain: chain.heterozygosity(2.5), "generations="),
        (lambda chain: chain.heterozygosity(2, generations=1), "both t=2 and generations=1"),
        (lambda chain: chain.heterozygosity(generations=-1), "generations=-1"),
        (lambda chain: chain.distribution(1, given="loss"), "'fixation' or 'extinction'"),
        (lambda chain: chain.distribution(1, initial=[0.5, 0.5]), "41 entries"),
        (lambda chain: chain.distribution(1, {1: 0.5}), "sums to 0.5"),
        (lambda chain: chain.fixation_time_quantile(95), "q=95"),
        (lambda chain: chain.fixation_time(range(10**9)), "over 20,000,000 values"),
    ],
)
def test_the_shared_arguments_are_refused_with_their_remedy(call, words):
    with pytest.raises(ValueError, match=words):
        call(mpu.Chain(SMALL))


def test_an_unknown_argument_is_reported_under_the_name_of_chain():
    with pytest.raises(TypeError, match=r"^Chain\.fixation_probability\(\)"):
        mpu.Chain(SMALL).fixation_probability(unit="steps")


def test_explain_names_the_question_and_the_method_even_after_a_refusal():
    chain = mpu.Chain(HUGE, method="direct")
    with pytest.raises(mpu.LimitError):
        chain.fixation_time()
    attempts = chain.explain()
    assert set(attempts["question"]) == {"fixation_time"} and not any(attempts["answered"])
    assert any("max_memory" in reason for reason in attempts["reason"])


@pytest.mark.parametrize(
    ("model", "ask", "wanted"),
    [
        # One of two copies fixes with probability r/(1 + r), where r is its relative fitness.
        (mpu.Moran(2, fitness=lambda i: 0 * i + 1e-290), "fixation_probability", 1e-290),
        (mpu.CustomModel(np.kron(np.eye(2), np.full((2, 2), 0.5))), "convergence", 0.5**0.5),
    ],
)
def test_where_a_refusal_points_to_precise_chain_that_answers(model, ask, wanted):
    arguments = [0] if ask == "convergence" else []
    with pytest.raises((mpu.AccuracyError, ValueError), match="PreciseChain"):
        getattr(mpu.Chain(model), ask)(*arguments)
    assert float(getattr(mpu.PreciseChain(model), ask)(*arguments)) == pytest.approx(wanted, abs=0)
