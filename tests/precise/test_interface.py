"""What PreciseChain hands out, what it refuses, and what it leaves alone."""

import decimal
import io
import math
import pickle
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import markovpu as mpu
from markovpu._core import progress
from tests.precise.twin import assert_digits
from tests.terminal import Terminal

MODEL = mpu.PartialUpdate(8, 4, s=0.1)


def ask_everything(model):
    chain = mpu.PreciseChain(model, digits=30)
    answers = [
        chain.log_fixation_probability(),
        chain.fixation_time(unit="generations"),
        chain.step_variance(),
        chain.spectral_gap(),
        chain.convergence(10**9),
        chain.distribution(10**9)[1],
    ]
    return [(str(answer), answer._mpf_) for answer in answers]


@pytest.mark.parametrize("dps", [3, 200])
@pytest.mark.parametrize("model", [MODEL, mpu.Moran(6, u=0.1, v=0.2)])
def test_the_callers_precision_is_neither_read_nor_changed(model, dps):
    usual = ask_everything(model)
    hostile = decimal.Context(2, decimal.ROUND_UP, traps=[decimal.Inexact, decimal.FloatOperation])
    with mpmath.workdps(dps), decimal.localcontext(hostile) as context:
        assert ask_everything(model) == usual
        assert mpmath.mp.dps == dps
        assert decimal.getcontext() is context
        assert context.prec == 2
        assert not any(context.flags.values())


def test_an_answer_is_an_mpf_that_keeps_its_digits_in_print_arithmetic_and_pickle():
    found = mpu.PreciseChain(mpu.Moran(3, s=1), digits=24).fixation_probability()
    assert isinstance(found, mpmath.mpf)
    assert str(found) == f"{found}" == "0.571428571428571428571429"
    assert_digits(1 - found, Fraction(3, 7), 24)
    assert f"{found:.20e}" == "5.71428571428571428571e-1"
    assert repr(pickle.loads(pickle.dumps(found))) == "mpf('0.571428571428571428571429')"


@pytest.mark.parametrize("digits", [20, None])
def test_the_ends_are_certain_and_a_time_to_the_impossible_is_nan(digits):
    chain = mpu.PreciseChain(MODEL, digits=digits)
    assert chain.fixation_probability([0, 8]).tolist() == [0, 1]
    assert chain.log_fixation_probability([0, 8]).tolist() == [-math.inf, 0]
    assert chain.absorption_time([0, 8]).tolist() == [0, 0]
    assert chain.fixation_time(8) == chain.extinction_time(0) == 0
    assert math.isnan(chain.fixation_time(0))
    assert math.isnan(chain.extinction_time(8, unit="generations"))
    assert not chain.sojourn_times(0).any()
    assert chain.convergence(5, 0) == 0


@pytest.mark.parametrize("digits", [20, None])
def test_an_array_of_starts_gives_an_array_of_its_shape(digits):
    chain, starts = mpu.PreciseChain(MODEL, digits=digits), np.array([[1, 2, 3], [4, 5, 6]])
    assert chain.fixation_time(starts)[1, 0] == chain.fixation_time(4)
    assert chain.sojourn_times(starts).shape == (2, 3, 9)
    assert chain.distribution([0, 1], starts).shape == (2, 2, 3, 9)
    assert chain.step_mean([]).shape == chain.convergence([]).shape == (0,)


def test_a_generation_is_exactly_n_over_m_steps():
    chain = mpu.PreciseChain(mpu.PartialUpdate(7, 3, s=0.1), digits=None)
    assert chain.fixation_time(unit="generations") == chain.fixation_time() * Fraction(3, 7)


def test_changing_an_answer_does_not_change_the_next():
    chain = mpu.PreciseChain(mpu.Moran(2), digits=None)
    chain.transition_matrix()[:] = 0
    chain.fixation_probability([0, 1, 2])[:] = 0
    assert chain.transition_matrix()[1, 1] == chain.fixation_probability() == Fraction(1, 2)


def test_a_chain_can_be_pickled_after_it_has_worked():
    chain = mpu.PreciseChain(MODEL)
    before = chain.convergence(10**6), chain.spectral_gap()
    copy = pickle.loads(pickle.dumps(chain))
    assert (copy.convergence(10**6), copy.spectral_gap()) == before


@pytest.mark.parametrize("question", ["log_fixation_probability", "leading_eigenvalue"])
def test_an_irrational_answer_has_no_fraction(question):
    with pytest.raises(ValueError, match=r"irrational.*give digits=50"):
        getattr(mpu.PreciseChain(MODEL, digits=None), question)()


def test_a_norm_is_a_fraction_only_where_it_is_rational():
    with pytest.raises(ValueError, match="irrational square root"):
        mpu.PreciseChain(MODEL, digits=None).convergence(1)
    halving = mpu.CustomModel([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0, 0, 1], [0, 0, 0, 1]])
    assert mpu.PreciseChain(halving, digits=None).convergence(2) == 0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"digits": 0}, ValueError, "digits=0 is out of range"),
        ({"digits": 2.5}, ValueError, "digits=2.5 is not whole"),
        ({"digits": True}, TypeError, "digits=True"),
        ({"max_seconds": 0}, ValueError, "max_seconds=0 allows no work"),
        ({"max_seconds": math.nan}, ValueError, "max_seconds=nan"),
        ({"max_size": "all"}, TypeError, "max_size='all'"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        mpu.PreciseChain(MODEL, **options)


def test_bad_questions_are_named():
    chain = mpu.PreciseChain(MODEL)
    with pytest.raises(ValueError, match="i=9 is out of range"):
        chain.fixation_probability(9)
    with pytest.raises(ValueError, match="t=-1 is out of range"):
        chain.distribution(-1)
    with pytest.raises(ValueError, match="unit='years' is unknown"):
        chain.fixation_time(unit="years")
    with pytest.raises(ValueError, match="sparse=True needs floats"):
        chain.transition_matrix(sparse=True)


def test_what_is_no_markov_model_is_refused_at_once():
    with pytest.raises(TypeError, match="model=100 is not a model"):
        mpu.PreciseChain(100)
    with pytest.raises(ValueError, match=r"simulate.*renewal_limit"):
        mpu.PreciseChain(mpu.FluctuatingLifetimes(10, {2: 0.5, 3: 0.5}))


def test_a_large_size_is_refused_with_the_argument_that_lifts_the_limit():
    model = mpu.Moran(2001)
    with pytest.raises(mpu.LimitError, match="max_size=2000; give PreciseChain max_size=2001"):
        mpu.PreciseChain(model)
    assert mpu.PreciseChain(model, digits=None, max_size=2001).step_mean() == 0


@pytest.mark.parametrize(
    ("model", "digits", "question", "args"),
    [
        (mpu.WrightFisher(1500, s=0.01), 50, "fixation_probability", ()),
        (mpu.WrightFisher(1500, s=0.01), 50, "spectral_gap", ()),
        (mpu.WrightFisher(300, s=0.01), 50_000, "fixation_time", ()),
        (mpu.FluctuatingUpdate(1500, "uniform"), 50, "distribution", (3,)),
        (mpu.Moran(2000), 50, "fundamental_matrix", ()),
        (mpu.Moran(1000), 50, "distribution", (10**12,)),
        (mpu.WrightFisher(100, s=0.01), None, "fixation_probability", ()),
        (mpu.WrightFisher(10, s=0.01), None, "distribution", (10**6,)),
    ],
)
def test_work_of_many_minutes_is_refused(model, digits, question, args):
    with pytest.raises(mpu.LimitError, match="max_seconds=120; raise max_seconds"):
        getattr(mpu.PreciseChain(model, digits=digits), question)(*args)


def test_max_seconds_lifts_the_limit_on_time():
    with pytest.raises(mpu.LimitError):
        mpu.PreciseChain(mpu.Moran(8), max_seconds=1e-6).fixation_probability()
    assert mpu.PreciseChain(mpu.Moran(8), max_seconds=math.inf).fixation_probability() == 0.125


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_progress_is_shown_on_a_terminal_only(monkeypatch, stream, shown):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    mpu.PreciseChain(MODEL).spectral_gap()
    assert ("eliminating" in sys.stderr.getvalue()) == shown
